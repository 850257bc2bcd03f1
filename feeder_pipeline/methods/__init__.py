"""The cleaning methods: arrays in, arrays out, with neither Dagster nor DuckDB."""
