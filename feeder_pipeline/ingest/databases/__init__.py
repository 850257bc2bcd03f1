"""Readings from databases. A source is copied into monthly extracts, which are then read as files are."""
