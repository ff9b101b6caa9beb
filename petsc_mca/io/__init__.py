"""Files: arrays in, results out."""
