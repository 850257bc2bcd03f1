"""The static HTML report: its pages, and the data scripts that their plots draw from."""
