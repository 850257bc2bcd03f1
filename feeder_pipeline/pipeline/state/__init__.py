"""What is out of date, and how little of it has to be computed again."""
