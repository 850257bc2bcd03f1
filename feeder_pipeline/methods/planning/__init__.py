"""The figures of `planning_summary`. Arrays in, rows out."""
