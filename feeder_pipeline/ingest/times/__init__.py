"""Time stamps as they are written, clock changes, and readings that stand for an interval."""
