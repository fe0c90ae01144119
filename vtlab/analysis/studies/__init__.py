"""Each paper's experiment, on any images."""
