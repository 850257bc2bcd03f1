"""What `feeder_pipeline` offers to notebooks and scripts."""
