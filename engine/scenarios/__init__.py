"""Shifting a market to a new spot, time, curve or level of vol, and updating some of its quotes."""
