"""Bayesian dynamic linear models: components, regimes and model files."""
