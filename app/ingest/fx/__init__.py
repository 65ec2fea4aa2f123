"""FX vol tables: at the money, risk reversals and strangles, or vols by delta."""
