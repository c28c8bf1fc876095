"""Case file to `Series`."""
