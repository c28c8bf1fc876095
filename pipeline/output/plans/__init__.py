"""A plan as text, JSON, tables, figures and a page."""
