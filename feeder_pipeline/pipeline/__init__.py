"""Joins methods to the store: what each stage computes, and what is out of date."""
