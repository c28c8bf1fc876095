"""Model file to `Model`."""
