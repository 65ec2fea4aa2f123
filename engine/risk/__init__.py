"""Greeks, vegas, hedges, model risk and backtests."""
