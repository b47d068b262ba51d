"""History files: reading them, and sending them through the pipeline."""
