"""Own models step by step: stochastic dual dynamic programming (SDDP) on a lattice."""
