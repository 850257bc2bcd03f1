"""The stages, in the order of the pipeline: readings, masking, the paper's fill, the clean series."""
