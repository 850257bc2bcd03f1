"""The tables of the day-ahead forecast and of meter errors."""
