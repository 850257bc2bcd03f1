"""A table of cells and where it comes from, whatever held it and whatever it means."""
