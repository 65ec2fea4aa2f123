"""Converts each way of quoting options to one table of times, strikes and vols."""
