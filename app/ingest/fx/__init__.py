"""Reads FX vol tables: at-the-money vols with risk reversals and strangles, or vols by delta."""
