"""The conditions of Pontryagin's principle: as formulas, and as a test of an answer."""
