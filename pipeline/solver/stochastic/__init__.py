"""Run a model with whole people and chance: each flow is an event that moves one individual."""
