"""Prices, probabilities and densities from a model's moment function."""
