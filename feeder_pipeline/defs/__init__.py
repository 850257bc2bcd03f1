"""The Dagster face of the pipeline: assets, checks, IO manager, schedule and sensor."""
