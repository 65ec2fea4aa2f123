"""The size of every bump that greeks and vegas are taken with.

Unless a line says otherwise, a size is a share of the risk factor's own scale: of the total vol for the spot, of the
vol for the vol, and of the time to expiry for time.
"""

CLOSED_FORM = 1e-3
"""The bump for closed forms and Fourier sums."""
PDE = 4e-3
"""The bump for a fixed PDE grid, on which prices are nearly as smooth as a closed form's."""
TREE = 0.01
"""The bump for trees and fixed Fourier grids."""
SLIDING = 0.02
"""The bump where the local vol or an exercise boundary slides past the grid's nodes: it must span a cell."""
LEAST_AMERICAN_VOL = 2e-5
"""The smallest vol bump of an American, in decimal vol. With a smaller one, its volga is rounding noise."""
MODEL_PARAMETER = 1e-4
"""The bump of a model's parameter, as a share of the parameter, or of its unit if that is larger."""

SURFACE = 1e-5
"""The bump for bucketed vegas, in decimal vol, and for the deltas that go with them, as a share of the spot."""
ONE_QUOTE = 1e-7
"""The bump of one quote or knot, in decimal vol. It curves the smile far more than a bump of the surface."""

MONTE_CARLO = 0.05
"""The bump for Monte Carlo greeks, whose bias is then estimated from a wider stencil."""
MONTE_CARLO_CORRELATION = 0.02
"""The amount added to every correlation."""
MONTE_CARLO_SURFACE_SPOT = 0.03
"""The spot bump that goes with simulated vegas. A path reads local vol from cells, so a narrow bump is noisy."""
MONTE_CARLO_SURFACE_VOL = 0.02
"""The bump for simulated vegas, as a share of the forward vol. Its bias is far below their noise."""
