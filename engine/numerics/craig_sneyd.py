"""The parts of a modified Craig-Sneyd step, for a price S whose variance is multiplied by a random level y.

Over one step the generator is A = A0 + A1 + A2: its mixed part, its part in S and its part in y. With
R = (I - A2/3)^-1 (I - A1/3)^-1 and B = A0/2 + (A1 + A2)/6, values step back by I + R (I + B R) A. Probabilities step
forward by the transpose of that, which takes the same parts on transposed bands.

A field is [level, spot] inside a border of zeros. An operator along one axis is three bands, of the weights on the node
below, the node itself and the node above, and they have that border too.
"""

import math

import numpy as np

from engine.numerics.arrays import Floats
from engine.numerics.jit import kernel

THETA = 1 / 3
"""The implicit weight. It halves the fastest ringing at each step, so no step needs damping."""
MIXED_WEIGHT, PLAIN_WEIGHT = 0.5, 0.5 - THETA
"""The weights of A0, and of A1 + A2, in B."""

_BELOW, _ON, _ABOVE = range(3)
_SLOPE, _HALF_BEND = range(2)
_DIFFUSION, _MIXED, _DRIFT = range(3)  # operators in S. In y, the first includes the drift
_PIVOT, _LOWER, _UPPER = range(3)
_FIELD, _BANDS = "f8[:, ::1]", "f8[:, :, ::1]"


@kernel(f"{_BANDS}(f8[::1], b1)")
def stencils(nodes: Floats, relative: bool) -> Floats:
    """The bands of d/dz and of half d2/dz2; if `relative`, times z and z^2. The end nodes have none."""
    bands = np.zeros((2, 3, nodes.size + 2))
    for i in range(1, nodes.size - 1):
        unit = nodes[i] if relative else 1.0
        left, right = (nodes[i] - nodes[i - 1]) / unit, (nodes[i + 1] - nodes[i]) / unit
        down, up = 1 / (left * (left + right)), 1 / (right * (left + right))
        bands[_SLOPE, _BELOW, i + 1], bands[_SLOPE, _ABOVE, i + 1] = -right * down, left * up
        bands[_SLOPE, _ON, i + 1] = right * down - left * up
        bands[_HALF_BEND, _BELOW, i + 1], bands[_HALF_BEND, _ABOVE, i + 1] = down, up
        bands[_HALF_BEND, _ON, i + 1] = -down - up
    return bands


@kernel(f"void({_BANDS}, f8[::1], f8, f8, {_BANDS})", allocates=False)
def set_spot_bands(shape: Floats, variances: Floats, length: float, growth: float, bands: Floats) -> None:
    """Fill the operators in S for one step. `variances` are annual, at y = 1; `growth` is over the whole step."""
    for i in range(variances.size):
        spread, vol = length * variances[i], math.sqrt(variances[i])
        for band in range(3):
            bands[_DIFFUSION, band, i + 1] = spread * shape[_HALF_BEND, band, i + 1]
            bands[_MIXED, band, i + 1] = vol * shape[_SLOPE, band, i + 1]
            bands[_DRIFT, band, i + 1] = growth * shape[_SLOPE, band, i + 1]


@kernel(f"void({_BANDS}, f8[::1], f8, f8, f8, f8, {_BANDS})", allocates=False)
def set_level_bands(
    shape: Floats, levels: Floats, length: float, pull: float, noise: float, rho: float, bands: Floats
) -> None:
    """Fill the operators in y for one step of dy = pull (1 - y) dt + noise sqrt(y) dZ.

    Just enough diffusion is added to keep every weight positive, and the end nodes only drift inwards, so y may reach
    zero.
    """
    last = levels.size - 1
    for j in range(levels.size):
        drift, down, up = pull * (1 - levels[j]), 0.0, 0.0
        if j == 0:
            up = drift / (levels[1] - levels[0])
        elif j == last:
            down = drift / (levels[j - 1] - levels[j])
        else:
            least = max(drift * (levels[j + 1] - levels[j]), drift * (levels[j - 1] - levels[j]))
            spread = max(noise * noise * levels[j], least)
            down = spread * shape[_HALF_BEND, _BELOW, j + 1] + drift * shape[_SLOPE, _BELOW, j + 1]
            up = spread * shape[_HALF_BEND, _ABOVE, j + 1] + drift * shape[_SLOPE, _ABOVE, j + 1]
        bands[_DIFFUSION, _BELOW, j + 1], bands[_DIFFUSION, _ABOVE, j + 1] = length * down, length * up
        bands[_DIFFUSION, _ON, j + 1] = -length * (down + up)
        for band in range(3):
            bands[_MIXED, band, j + 1] = length * rho * noise * levels[j] * shape[_SLOPE, band, j + 1]


@kernel(f"void({_BANDS})", allocates=False)
def transpose(operators: Floats) -> None:
    """Transpose each banded operator in place."""
    for bands in operators:
        for i in range(bands.shape[1] - 1):
            bands[_ABOVE, i], bands[_BELOW, i + 1] = bands[_BELOW, i + 1], bands[_ABOVE, i]


@kernel(f"void({_FIELD}, {_BANDS}, {_BANDS}, f8[::1], f8, f8, f8[::1], {_FIELD})", allocates=False)
def add_applied(
    field: Floats,
    in_spot: Floats,
    in_level: Floats,
    levels: Floats,
    mixed: float,
    plain: float,
    line: Floats,
    out: Floats,
) -> None:
    """Add (mixed A0 + plain (A1 + A2)) field to `out`. `line` is room for one line. A loop over more arrays than
    one band's would not vectorise."""
    for j in range(levels.size):
        below, here, above, target = field[j], field[j + 1], field[j + 2], out[j + 1]
        weights, slopes = in_level[_DIFFUSION, :, j + 1], in_level[_MIXED, :, j + 1]
        down, stay, up = plain * weights[_BELOW], plain * weights[_ON], plain * weights[_ABOVE]
        fall, lean, rise = mixed * slopes[_BELOW], mixed * slopes[_ON], mixed * slopes[_ABOVE]
        for i in range(line.size):
            line[i] = fall * below[i] + lean * here[i] + rise * above[i]
            target[i] += down * below[i] + stay * here[i] + up * above[i]
        level, inner = plain * levels[j], target[1:]
        for band in range(3):
            diffusion, drift, cross = (
                in_spot[_DIFFUSION, band, 1:],
                in_spot[_DRIFT, band, 1:],
                in_spot[_MIXED, band, 1:],
            )
            values, crossed = here[band:], line[band:]
            for i in range(line.size - 2):
                inner[i] += (level * diffusion[i] + plain * drift[i]) * values[i] + cross[i] * crossed[i]


@kernel(f"void({_BANDS}, f8[::1], {_BANDS})", allocates=False)
def factorise(in_spot: Floats, levels: Floats, factors: Floats) -> None:
    """Factorise I - A1/3 on all lines at once.

    `factors` is [3, spot with its border, level], so that no division waits for the one before.
    """
    diffusion, drift = in_spot[_DIFFUSION], in_spot[_DRIFT]
    for i in range(1, in_spot.shape[2] - 1):
        down, stay, up = THETA * diffusion[_BELOW, i], THETA * diffusion[_ON, i], THETA * diffusion[_ABOVE, i]
        fall, lean, rise = THETA * drift[_BELOW, i], THETA * drift[_ON, i], THETA * drift[_ABOVE, i]
        pivots, lowers, uppers, before = (
            factors[_PIVOT, i],
            factors[_LOWER, i],
            factors[_UPPER, i],
            factors[_UPPER, i - 1],
        )
        for j in range(levels.size):
            lower = levels[j] * down + fall
            pivot = 1 / (1 - levels[j] * stay - lean - lower * before[j])
            pivots[j], lowers[j], uppers[j] = pivot, lower * pivot, (levels[j] * up + rise) * pivot


@kernel(f"void({_BANDS}, {_FIELD})", allocates=False)
def solve_in_spot(factors: Floats, field: Floats) -> None:
    """Divide by I - A1/3, in place. Unsigned indices need no test for wrapping round."""
    lines, count, one = field[1:-1], np.uint64(field.shape[1] - 2), np.uint64(1)
    for i in range(one, count + one):
        pivots, lowers = factors[_PIVOT, i], factors[_LOWER, i]
        for j in range(pivots.size):
            lines[j, i] = pivots[j] * lines[j, i] + lowers[j] * lines[j, i - one]
    for back in range(one, count):
        node = count - back
        uppers = factors[_UPPER, node]
        for j in range(uppers.size):
            lines[j, node] += uppers[j] * lines[j, node + one]


@kernel(f"void({_BANDS}, f8[::1], {_FIELD})", allocates=False)
def solve_in_level(in_level: Floats, uppers: Floats, field: Floats) -> None:
    """Divide by I - A2/3, in place. Every spot has the same matrix. `uppers` is room for one number a line."""
    bands = in_level[_DIFFUSION]
    uppers[0] = 0.0
    for j in range(1, len(field) - 1):
        lower, here, before = THETA * bands[_BELOW, j], field[j], field[j - 1]
        pivot = 1 / (1 - THETA * bands[_ON, j] - lower * uppers[j - 1])
        uppers[j] = THETA * bands[_ABOVE, j] * pivot
        for i in range(here.size):
            here[i] = pivot * (here[i] + lower * before[i])
    for j in range(len(field) - 3, 0, -1):
        upper, here, after = uppers[j], field[j], field[j + 1]
        for i in range(here.size):
            here[i] += upper * after[i]


@kernel(f"void({_FIELD}, f8, {_FIELD})", allocates=False)
def set_scaled(field: Floats, factor: float, out: Floats) -> None:
    """Set `out` to `factor` times `field`."""
    for j in range(len(field)):
        source, target = field[j], out[j]
        for i in range(source.size):
            target[i] = factor * source[i]


@kernel(f"void({_FIELD}, {_FIELD})", allocates=False)
def add(field: Floats, out: Floats) -> None:
    """Add `field` to `out`."""
    for j in range(len(field)):
        source, target = field[j], out[j]
        for i in range(source.size):
            target[i] += source[i]
