"""Bytes to tables: text, workbooks, Parquet and archives."""
