"""Reproduction numbers, equilibria, stability, thresholds and sensitivity."""
