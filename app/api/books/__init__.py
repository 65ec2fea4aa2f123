"""Stored books: their risk, scenarios, P&L explain and live totals."""
