"""The DuckDB file: schema, locking and all SQL."""
