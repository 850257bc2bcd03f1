"""Measures the methods: gap statistics, degrading, metrics, protocols and the simulator."""
