"""The direct method: multiple shooting on an adaptive grid, solved by IPOPT through CasADi."""
