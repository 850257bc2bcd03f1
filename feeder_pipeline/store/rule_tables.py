"""The tables of the association rules."""
