"""The files beside the readings: study.toml, feeders.csv, overrides.csv and the like."""
