"""Binomial trees: Cox-Ross-Rubinstein, and the implied trees that fit a smile."""
