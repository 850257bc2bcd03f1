"""The clean series in the forms that planners' tools open."""
