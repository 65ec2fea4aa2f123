"""Portfolios: positions valued together, their totals, scenario ladders and P&L explain."""
