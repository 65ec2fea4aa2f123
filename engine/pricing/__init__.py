"""Pricing methods, and the table that picks one."""
