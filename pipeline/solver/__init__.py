"""Compile a model, and integrate many parameter sets at once."""
