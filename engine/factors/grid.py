"""The nodes on which factors are estimated, and the mappings between nodes and quotes."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine import limits
from engine.errors import Invalid, Limit
from engine.factors.panel import Panel
from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import kernel

_NODES = 25
_LEAST_BANDWIDTH = 0.6  # of the step; at a half, a quote between two nodes reaches neither


class Bandwidths(NamedTuple):
    """Half-widths of the quartic kernel. That of maturity grows by `growth` a year along the grid."""

    moneyness: float
    maturity: float
    growth: float = 0.0


@dataclass(frozen=True, eq=False)
class Grid:
    """Evenly spaced nodes in moneyness K/F and maturity in years. Values on it are flat, maturity running fastest."""

    moneyness: Floats
    maturities: Floats

    @classmethod
    def over(cls, panel: Panel, sizes: tuple[int, int] | None, bandwidths: Bandwidths | None) -> "Grid":
        """A grid that spans the panel's quotes: by default 25 by 25, or as much finer as the bandwidths need."""
        axes = []
        for index, (name, values) in enumerate((("moneyness", panel.moneyness), ("maturity", panel.maturities))):
            low, high = float(values.min()), float(values.max())
            if high - low < 1e-6:
                raise Invalid(f"every quote has the same {name}, so there is no surface to model", "panel")
            widths = (high - low) / bandwidths[index] if bandwidths else 0.0
            size = sizes[index] if sizes else min(max(_NODES, math.ceil(widths) + 1), limits.FACTOR_NODES)
            if _LEAST_BANDWIDTH * widths > size - 1:
                raise Invalid(
                    f"quotes between the {size} {name} nodes would reach none; widen this bandwidth to "
                    f"{1.01 * _LEAST_BANDWIDTH * (high - low) / (size - 1):.3g}, or use a finer grid",
                    "bandwidths",
                    index,
                )
            axes.append(np.linspace(low, high, size))
        if len(panel) * axes[0].size * axes[1].size > limits.FACTOR_CELLS:
            raise Limit(f"days times nodes are more than the limit of {limits.FACTOR_CELLS}", "grid")
        return cls(*axes)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of nodes in moneyness and in maturity."""
        return self.moneyness.size, self.maturities.size

    @property
    def points(self) -> tuple[Floats, Floats]:
        """The moneyness and the maturity of each node."""
        return np.repeat(self.moneyness, self.maturities.size), np.tile(self.maturities, self.moneyness.size)

    def sums(self, panel: Panel, bandwidths: Bandwidths) -> tuple[Floats, Floats, float]:
        """The kernel sums of 1 and of ln vol, each indexed [day, node], and the grand total for ln vol squared.

        A quote on a node of the first maturity weighs 1 there.
        """
        widths = bandwidths.maturity + bandwidths.growth * (self.maturities - self.maturities[0])
        weights, moments = np.zeros((2, len(panel), *self.shape))
        quotes = panel.starts, panel.moneyness, panel.maturities, panel.logs
        squares = _spread(*quotes, self.moneyness, self.maturities, bandwidths.moneyness, widths, weights, moments)
        return weights.reshape(len(panel), -1), moments.reshape(len(panel), -1), squares

    def read(self, surfaces: Floats, panel: Panel) -> Floats:
        """The value of each day's surface at that day's quotes: bilinear, and flat beyond the grid."""
        cubes = np.array(np.broadcast_to(surfaces, (len(panel), surfaces.shape[-1])), order="C")
        quotes = panel.starts, panel.moneyness, panel.maturities
        return _read(*quotes, self.moneyness, self.maturities, cubes.reshape(-1, *self.shape))


@kernel("f8(i8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8, f8[::1], f8[:, :, ::1], f8[:, :, ::1])")
def _spread(
    starts: Ints,
    x: Floats,
    t: Floats,
    y: Floats,
    xs: Floats,
    ts: Floats,
    width: float,
    widths: Floats,
    weights: Floats,
    moments: Floats,
) -> float:
    along, step, squares, known, first, last = np.zeros(ts.size), xs[1] - xs[0], 0.0, -1.0, 0, 0
    for day in range(starts.size - 1):
        for row in range(starts[day], starts[day + 1]):
            if t[row] != known:
                known, first, last = t[row], ts.size, 0
                for j in range(ts.size):
                    along[j] = max(1 - ((known - ts[j]) / widths[j]) ** 2, 0.0) ** 2 * widths[0] / widths[j]
                    if along[j] > 0:
                        first, last = min(first, j), j + 1
            low, high = math.ceil((x[row] - width - xs[0]) / step), math.floor((x[row] + width - xs[0]) / step)
            for i in range(max(low, 0), min(high + 1, xs.size)):
                across = (1 - ((x[row] - xs[i]) / width) ** 2) ** 2
                for j in range(first, last):
                    weight = across * along[j]
                    weights[day, i, j] += weight
                    moments[day, i, j] += weight * y[row]
                    squares += weight * y[row] * y[row]
    return squares


@kernel("f8[::1](i8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[:, :, ::1])")
def _read(starts: Ints, x: Floats, t: Floats, xs: Floats, ts: Floats, surfaces: Floats) -> Floats:
    out = np.empty(x.size)
    for day in range(starts.size - 1):
        z = surfaces[day]
        for row in range(starts[day], starts[day + 1]):
            u = min(max((x[row] - xs[0]) / (xs[1] - xs[0]), 0.0), xs.size - 1.0)
            v = min(max((t[row] - ts[0]) / (ts[1] - ts[0]), 0.0), ts.size - 1.0)
            i, j = min(int(u), xs.size - 2), min(int(v), ts.size - 2)
            u, v = u - i, v - j
            out[row] = (1 - u) * ((1 - v) * z[i, j] + v * z[i, j + 1]) + u * (
                (1 - v) * z[i + 1, j] + v * z[i + 1, j + 1]
            )
    return out
