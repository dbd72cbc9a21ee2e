"""Fit the hazard model: Laplace approximations, from the whole feed down to its areas."""
