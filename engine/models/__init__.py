"""Pricing models, one to a file: its exponent, admissible parameters, starting points and Monte Carlo step."""
