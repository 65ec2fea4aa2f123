"""Backtests of hedging strategies on a history of vols."""
