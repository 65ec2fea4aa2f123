"""The size of every bump that greeks and vegas are taken with.

Unless a line says otherwise, a size is a share of the risk factor's own scale: of the total vol for the spot, of the
vol for the vol, and of the time to expiry for time.
"""

CLOSED_FORM = 1e-3
"""For closed forms and Fourier sums."""
PDE = 4e-3
"""For a fixed PDE grid, on which prices are nearly as smooth."""
TREE = 0.01
"""For trees and fixed Fourier grids."""
SLIDING = 0.02
"""Where the local vol or an exercise boundary slides past the grid's nodes, so that a bump must span a cell."""
LEAST_AMERICAN_VOL = 2e-5
"""In vol. With a smaller bump, an American's volga is rounding noise."""
MODEL_PARAMETER = 1e-4
"""A share of the parameter, or of its unit if that is larger."""

SURFACE = 1e-5
"""In vol, or as a share of the spot, for bucketed vegas and the deltas that go with them."""
ONE_QUOTE = 1e-7
"""In vol, for a bump of one quote or knot, which curves the smile far more."""

MONTE_CARLO = 0.05
"""For Monte Carlo greeks, whose bias is then estimated from a wider stencil."""
MONTE_CARLO_CORRELATION = 0.02
"""Added to every correlation."""
MONTE_CARLO_SURFACE_SPOT = 0.03
"""For the deltas that go with simulated vegas. A path reads its local vol from cells, so a narrow bump is noisy."""
MONTE_CARLO_SURFACE_VOL = 0.02
"""A share of the forward vol, for simulated vegas. Its bias is far below their noise."""
