"""Runs payoff scripts, on past closes and on blocks of simulated paths."""
