"""Recipe, priors and observations to a posterior."""
