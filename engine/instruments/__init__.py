"""Contracts as frozen values, and the payoff language. No pricing."""
