"""The papers' own experiments, to repeat on any study. The scripts in benchmarks/ print them."""
