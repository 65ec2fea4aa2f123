"""Pricing by Monte Carlo."""
