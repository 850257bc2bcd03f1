"""Turns relay exports of distribution feeders into complete, explained time series."""

__version__ = "0.1.0"
