"""The posterior of a stochastic model, by pseudo-marginal MCMC with a particle filter's likelihood."""
