"""Monte Carlo: payoffs accumulated over blocks of paths, merged in a fixed order."""
