"""Dynamic and static hedges, and their backtest."""
