"""Posterior draws to forecasts, scenarios, scores and backtests."""
