"""Turns export files into readings, and a study folder into a `Study`."""
