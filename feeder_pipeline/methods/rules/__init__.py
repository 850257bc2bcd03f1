"""Cleaning by association rules between voltage, current, active and reactive power.

Kuang et al., "An Association Rules-Based Method for Outliers Cleaning of Measurement Data in the
Distribution Network". Arrays here are features by instants, and each module states its departures.
"""
