"""What people read: summaries and plots."""
