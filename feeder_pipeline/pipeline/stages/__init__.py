"""The stages. Each is a function with a declaration, and graph.py lists them."""
