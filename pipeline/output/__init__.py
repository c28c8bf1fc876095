"""Store and reopen results; tables, figures and the report."""
