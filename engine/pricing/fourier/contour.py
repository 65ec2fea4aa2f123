"""Robust Fourier inversion, along a contour chosen for each strike.

    value = 1/(2 pi i) * integral of M(z) exp(-zk) g(z) dz

with g = 1 for the density, 1/z for a tail probability and e^k/(z(z - 1)) for a price. The contour
crosses the real axis near the saddle point, which keeps the relative precision of small answers.
It is a hyperbola, z = c + b (i cos(w) sinh(y) + sin(w) (cosh(y) - 1)), bent to the side on which
exp(-zk) decays (Boyarchenko and Levendorskii's sinh acceleration). Then even a moment function that
barely decays, as variance gamma's over a day, needs a few hundred nodes. The step in y is halved
until the answer settles.
"""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np

from engine.errors import OutOfRange
from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats
from engine.numerics.ordering import groups

Quantity = Literal["price", "tail", "density"]
Factors = Callable[[Complexes, Floats], Complexes]
"""Rows of numbers by which to multiply the integrand, at each z and time."""

_ANGLES = (0.0, 0.35, -0.35)
_FIRST_STEP = 0.25
_PROBE = np.arange(0.0, 56.0, _FIRST_STEP)
_NEGLIGIBLE = 40.0  # in logs, below the largest term
_MOST_TERMS = 2**18
_NOISE = 2e-15


class Contours:
    """The crossing points open to one model at one time."""

    def __init__(self, model: FourierModel, time: float, tails: bool = True) -> None:
        self.model, self.time, self.centre = model, time, model.centre(time)
        low, high = model.moments(time)
        crossings = [0.5]
        if tails:
            crossings += [*(-_ladder(-low) if low < -0.05 else (0.1, 0.02, 0.004))]
            crossings += [*(1 + _ladder(high - 1) if high > 1.05 else (0.9, 0.98))]
        c = np.array(crossings)
        room = np.minimum.reduce([np.abs(c), np.abs(c - 1), c - low, high - c])
        levels = self._bound(c + 0j)
        with np.errstate(all="ignore"):
            fall = levels - self._bound(c + 0.5j * room)
            widths = room * np.minimum(1.5, 1.0 / np.sqrt(np.abs(fall)))
        usable = np.isfinite(levels) & (widths > 0)
        self.crossings, self.levels, self.widths = c[usable], levels[usable], widths[usable]
        if not self.crossings.size:
            raise self._failure()

    def invert(self, quantity: Quantity, k: Floats, factors: Factors | None = None) -> Floats:
        """The quantity at each k in the first row and, if asked, the same integral with each of the `factors`.

        A price is the time value. A tail is P(x > k) if positive and -P(x <= k) if negative. A value smaller than its
        own rounding error is zero.
        """
        try:
            return self._invert(quantity, k, factors)
        except OutOfRange:
            if factors or not (parts := self.model.mixture(self.time)):
                raise
        total = np.zeros((2, k.size))
        for weight, shift, model in parts:
            component = Contours(model, self.time).invert(quantity, k - shift)[0]
            if quantity == "price":
                component = math.exp(shift) * component + np.maximum(
                    np.where(k >= 0, 1, -1) * (math.exp(shift) - np.exp(k)), 0
                )
            total += weight * (both_tails(component) if quantity == "tail" else component)
        return np.where(total[0] < total[1], -total[0], total[1])[None]

    def _invert(self, quantity: Quantity, k: Floats, factors: Factors | None) -> Floats:
        c = self.crossings
        sizes = self.levels - np.outer(k - self.centre, c) - 0.5 * np.log(np.abs(c * (c - 1)))
        choice = np.argmin(sizes, axis=1)
        out = np.zeros((self._rows(factors), k.size))
        for rows in groups(choice):
            index = choice[rows[0]]
            values, noise = np.zeros((len(out), rows.size)), np.zeros(rows.size)
            felt = np.flatnonzero(sizes[rows, index] + (quantity == "price") * k[rows] > -690)
            if felt.size:
                values[:, felt], noise[felt] = self._through(index, quantity, k[rows[felt]], factors, len(out))
            if quantity == "price":  # the residues at z = 0 and z = 1 that lie between the contour and the option
                grown = np.exp(k[rows])
                values[0] += np.where(
                    k[rows] >= 0,
                    (c[index] < 1) - (c[index] < 0) * grown,
                    (c[index] > 0) * grown - (c[index] > 1),
                )
                noise += _NOISE * np.minimum(grown, 1) * (0 < c[index] < 1)
            values[0] = np.where(np.abs(values[0]) < noise, 0.0, values[0])
            if quantity == "tail":
                values[0] = np.copysign(np.clip(values[0] * np.sign(c[index]), 0.0, 1.0), c[index])
            out[:, rows] = values
        return out

    def _through(
        self, index: int, quantity: Quantity, k: Floats, factors: Factors | None, depth: int
    ) -> tuple[Floats, Floats]:
        """Probe each angle, and give every strike the one on which its terms die soonest without first growing."""
        lengths = np.empty((len(_ANGLES), k.size))
        for row, angle in enumerate(_ANGLES):
            z, weights = self._path(index, angle, _PROBE, quantity)
            with np.errstate(all="ignore"):
                bounds = self._bound(z) - np.outer(k - self.centre, z.real)
                sizes = bounds + np.log(np.abs(weights))
                dead = sizes < np.fmax.accumulate(sizes, axis=1) - _NEGLIGIBLE
                first = np.argmax(dead, axis=1)
                growth = np.maximum.accumulate(bounds, axis=1)[np.arange(k.size), first] - bounds[:, 0]
            lengths[row] = np.where(dead.any(axis=1) & (growth < 3), first + 2 * (angle == 0), np.inf)
        values, noise = np.zeros((depth, k.size)), np.full(k.size, np.inf)
        for _ in _ANGLES:
            waiting = np.flatnonzero(np.isinf(noise) & np.isfinite(lengths.min(axis=0)))
            best = np.argmin(lengths[:, waiting], axis=0)
            for rows in groups(best):
                row, rows = best[rows[0]], waiting[rows]
                for length in groups(lengths[row, rows] // 8):
                    part = rows[length]
                    count = int(lengths[row, part].max()) + 1
                    values[:, part], noise[part] = self._integrate(
                        index, _ANGLES[row], count, quantity, k[part], factors
                    )
                lengths[row, rows] = np.inf
        if not np.all(
            noise < (np.inf if quantity == "density" else 1e-10)
        ):  # a density has no scale to be checked against
            raise self._failure()
        return values, noise

    def _integrate(
        self, index: int, angle: float, count: int, quantity: Quantity, k: Floats, factors: Factors | None
    ) -> tuple[Floats, Floats]:
        """The trapezoid rule, halved until it settles. Where it never does, the noise is infinite."""
        step, y = _FIRST_STEP, _PROBE[0] + _FIRST_STEP * np.arange(count)
        total, size = self._terms(index, angle, y, quantity, k, factors)
        values, noise, active = step * total, np.full(k.size, np.inf), np.arange(k.size)
        y, calm = y + 0.5 * step, np.zeros(k.size, bool)
        while active.size and y.size < _MOST_TERMS:
            more, more_size = self._terms(index, angle, y, quantity, k[active], factors)
            step /= 2
            total[:, active] += more
            size[active] += more_size
            change = np.abs(step * total[0, active] - values[0, active]) / (step * size[active] + 1e-300)
            values[:, active] = step * total[:, active]
            settled = (change < 1e-13) | (calm[active] & (change < 1e-11))
            calm[active] = change < 1e-3
            done = active[settled]
            noise[done] = _NOISE * step * size[done] * (4 + abs(self.levels[index]))
            active, y = active[~settled & np.isfinite(change)], step * (np.arange(2 * y.size) + 0.5)
        return values, noise

    def _terms(
        self, index: int, angle: float, y: Floats, quantity: Quantity, k: Floats, factors: Factors | None
    ) -> tuple[Floats, Floats]:
        z, weights = self._path(index, angle, y, quantity)
        t = np.full(z.size, self.time)
        with np.errstate(all="ignore"):
            exponent = self.model.centred(z, t)
            rows = np.vstack([weights, factors(z, t) * weights]) if factors else weights[None]
            rows = rows * np.where(y == 0, 0.5, 1.0)
            total, size = np.empty((len(rows), k.size)), np.empty(k.size)
            stride = max(1, 2**18 // z.size)
            for start in range(0, k.size, stride):
                part = slice(start, start + stride)
                terms = np.exp(exponent[:, None] - np.outer(z, k[part] - self.centre) + (quantity == "price") * k[part])
                total[:, part], size[part] = (rows @ terms).real, np.abs(rows[0]) @ np.abs(terms)
        return total, size

    def _rows(self, factors: Factors | None) -> int:
        return 1 + len(factors(np.array([0.5 + 0j]), np.array([self.time]))) if factors else 1

    def _path(self, index: int, angle: float, y: Floats, quantity: Quantity) -> tuple[Complexes, Complexes]:
        """The nodes, and g(z) dz/dy/(i pi)."""
        along, across = self.widths[index] * math.cos(angle), self.widths[index] * math.sin(angle)
        z = self.crossings[index] + across * (np.cosh(y) - 1) + 1j * along * np.sinh(y)
        weights = (along * np.cosh(y) - 1j * across * np.sinh(y)) / math.pi
        if quantity != "density":
            weights /= z * (z - 1) if quantity == "price" else z
        return z, weights

    def _bound(self, z: Complexes) -> Floats:
        with np.errstate(all="ignore"):
            t = np.full(z.size, self.time)
            return self.model.centred(z, t).real if self.centre else self.model.bound(z, t)

    def _failure(self) -> OutOfRange:
        return OutOfRange(
            f"the Fourier integral of this {self.model.name} model at {self.time:.6g} years does not settle "
            "to 1e-10: its distribution is too close to a point mass there. Simulate it instead"
        )


def both_tails(tail: Floats) -> Floats:
    """Two rows, the probabilities below and above, from a signed tail."""
    return np.where(np.signbit(tail), [-tail, 1 + tail], [1 - tail, tail])


def _ladder(room: float) -> Floats:
    """Distances beyond a pole, ever wider, that stop short of the edge of the moments."""
    rungs = 0.6 * 1.6 ** np.arange(40.0)
    return rungs if room > 1e9 else np.r_[rungs[rungs < 0.4 * room], room * np.array([0.5, 0.75, 0.9, 0.97])]
