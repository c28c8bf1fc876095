"""Run a model many times with whole people and chance, beside its differential equations."""
