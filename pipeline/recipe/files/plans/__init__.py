"""A scenario that follows a plan: a table of values over time, such as `optimize` writes."""
