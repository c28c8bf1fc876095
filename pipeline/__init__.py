"""Calibrate compartmental epidemic models to case series, and forecast with honest intervals."""
