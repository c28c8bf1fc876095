"""The analysis and the simulation of a model, as text, LaTeX and figures."""
