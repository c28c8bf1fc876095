"""An `[optimize]` table to a `Problem`."""
