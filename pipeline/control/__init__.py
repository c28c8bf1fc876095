"""Optimal control and cost-effectiveness: from an `[optimize]` table to a plan that has been checked."""
