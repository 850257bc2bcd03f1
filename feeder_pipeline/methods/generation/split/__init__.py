"""Separating solar and wind from the load behind one meter.

`fit` learns from the whole history what load, solar and wind to expect. `parts` then shares what the meter
read beyond that among the three, by how large and how quick the errors of each are.
"""
