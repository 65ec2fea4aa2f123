"""Finite differences: the backward equation for one contract, and the forward one for all strikes."""
