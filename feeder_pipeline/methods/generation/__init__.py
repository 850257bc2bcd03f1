"""Generation behind a feeder's meter."""
