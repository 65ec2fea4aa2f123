"""The expected value of any payoff under any distribution."""

from collections.abc import Callable

import numpy as np

from engine.errors import Invalid
from engine.numerics.arrays import Floats
from engine.surfaces.distribution import Distribution

Payoff = Callable[[Floats], Floats]

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(9)
_FURTHEST = 600.0
_TOLERANCE = 1e-13
_MOST_PANELS = 40_000
_NEAR_A_KINK = np.outer([-1.0, 1.0], 10.0 ** -np.arange(1.0, 8.0, 2.0)).ravel()


def expectation(distribution: Distribution, forward: float, payoff: Payoff, kinks: Floats) -> float:
    """Integrate over panels in ln(S/F) that end at every kink, halving each until it settles.

    A panel gives f(middle) times its exact probability, plus a Gauss-Legendre sum of f - f(middle)
    against the density. So a density that is infinite at a point costs depth, and no accuracy.
    """
    _require_integrable(distribution, forward, payoff, kinks)

    def panels(low: Floats, high: Floats) -> Floats:
        edges, where = np.unique(np.r_[low, high], return_inverse=True)
        below, above = (tail[where].reshape(2, -1) for tail in distribution.tails(edges))
        mass = np.where(below[1] < 0.5, below[1] - below[0], above[0] - above[1])
        felt = np.flatnonzero(np.abs(mass) > 1e-290)
        half = 0.5 * (high - low)[felt, None]
        k = low[felt, None] + half * (1 + _NODES)
        values = _defined(payoff, forward * np.exp(k))
        middle = values[:, _NODES.size // 2]
        weights = half * _WEIGHTS * distribution.density(k.ravel()).reshape(k.shape)
        sums = np.zeros(low.size)
        sums[felt] = middle * mass[felt] + ((values - middle[:, None]) * weights).sum(axis=1)
        return sums

    reach = np.arcsinh(_FURTHEST / distribution.scale)
    edges = distribution.scale * np.sinh(np.linspace(-reach, reach, int(5 * reach) | 1))
    breaks = np.log(kinks / forward)
    near = np.add.outer(breaks, distribution.scale * _NEAR_A_KINK).ravel()
    edges = np.unique(np.clip(np.r_[edges, breaks, near, distribution.knots()], edges[0], edges[-1]))
    low, high = edges[:-1], edges[1:]
    rough = panels(low, high)
    total = size = error_estimate = 0.0
    while low.size:
        middle = 0.5 * (low + high)
        halves = panels(np.r_[low, middle], np.r_[middle, high]).reshape(2, -1)
        finer = halves.sum(axis=0)
        errors = np.abs(finer - rough)
        tolerance = _TOLERANCE * (size + np.abs(finer).sum())
        done = (errors <= tolerance) | (high - low < 1e-12 * (1 + np.abs(middle))) | (low.size > _MOST_PANELS)
        total, size = total + finer[done].sum(), size + np.abs(finer[done]).sum()
        error_estimate += errors[done].sum()
        low, high = np.r_[low[~done], middle[~done]], np.r_[middle[~done], high[~done]]
        rough = halves[:, ~done].ravel()
    if not error_estimate <= 1e-7 * size:
        raise Invalid("the payoff's integral does not settle: it diverges, or nearly does", "payoff")
    return float(total + _beyond(distribution, forward, payoff, edges[-1], size))


def _beyond(distribution: Distribution, forward: float, payoff: Payoff, furthest: float, size: float) -> float:
    """What lies past the last panel, or past where probabilities underflow. It must be flat or negligible."""
    total = 0.0
    for side in (0, 1):
        k = (2 * side - 1) * np.geomspace(min(distribution.scale, 1.0), furthest, 200)
        tails = distribution.tails(k)[side]
        last = max(int(np.count_nonzero(np.abs(tails) > 1e-290)) - 1, 1)
        inner, outer = _defined(payoff, forward * np.exp(k[last - 1 : last + 1]))
        ends_abruptly = last < k.size - 1 and abs(tails[last]) > 1e-100  # a PDE grid has nothing beyond its edge
        if not ends_abruptly and abs((outer - inner) * tails[last]) > 1e-11 * size + 1e-280:
            raise Invalid("the payoff's integral does not settle in the tail: it diverges, or nearly does", "payoff")
        total += outer * tails[-1]
    return total


def _defined(payoff: Payoff, spots: Floats) -> Floats:
    """The payoff at `spots`. An undefined or infinite value is refused."""
    values = payoff(spots)
    if not np.all(np.abs(values) < 1e300):
        where = np.flatnonzero(~(np.abs(values) < 1e300))[-1]
        what = "undefined" if np.isnan(values.flat[where]) else "infinite, so its integral diverges,"
        raise Invalid(f"the payoff is {what} at S = {spots.flat[where]:.6g}", "payoff")
    return values


def _require_integrable(distribution: Distribution, forward: float, payoff: Payoff, kinks: Floats) -> None:
    """Refuse divergence that no panel would see: a pole, or growth that wins where the density has underflowed."""
    with np.errstate(all="ignore"):
        for side in (-1.0, 1.0):
            near, nearer = (np.abs(payoff(kinks * (1 + side * gap))) for gap in (1e-7, 1e-10))
            poles = kinks[(nearer > 500 * near) & (nearer > 1e3 * np.abs(payoff(kinks * (1 + side * 1e-4))))]
            finite_peak = np.abs(payoff(poles * (1 + side * 1e-13))) < 100 * np.abs(payoff(poles * (1 + side * 1e-10)))
            if poles[~finite_peak].size:
                raise Invalid(f"the payoff's integral diverges at S = {poles[~finite_peak][0]:.6g}", "payoff")
        for side, edge in zip((-1.0, 1.0), distribution.moments(), strict=True):
            k = np.geomspace(1.0, _FURTHEST, 120)
            sizes = np.log(np.abs(payoff(forward * np.exp(side * k))))
            finite = int(np.argmax(np.r_[sizes == np.inf, True]))
            if finite < k.size and sizes[-1] < np.inf:
                continue  # infinite for a while only: the panels will meet it, if it matters
            powers = (np.diff(sizes) / np.diff(k))[max(finite - 3, 0) : max(finite - 1, 0)]
            if finite < k.size and not (powers.size == 2 and powers[1] <= 1.01 * powers[0]):
                growth = "faster than any power of S"
            elif powers.size == 2 and powers[1] > max(1e-6, 0.99 * powers[0], abs(edge) - 1e-9):
                growth = f"like S^{side * powers[-1]:.4g}, and the model's moments end at {edge:.4g}"
            else:
                continue
            end = "infinity" if side > 0 else "zero"
            raise Invalid(f"the payoff's integral diverges: towards {end} it grows {growth}", "payoff")
