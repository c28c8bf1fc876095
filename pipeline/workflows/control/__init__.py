"""`optimize`, for a model or a fit."""
