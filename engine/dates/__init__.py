"""Calendars, day counts, tenors, and the rules for spot, expiry and delivery dates."""
