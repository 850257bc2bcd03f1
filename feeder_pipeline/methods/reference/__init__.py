"""What a feeder's values should be, judged by its other days and by other feeders.

The context fill puts this into gaps, and the detectors compare readings with it.
"""
