"""Black's formula: prices, greeks, implied vols and delta conventions."""
