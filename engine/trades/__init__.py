"""Dated trades: their schedules, and what the history has done to them."""
