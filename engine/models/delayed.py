"""A model's return over a period that starts later."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.errors import Unsupported
from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats

_CIRCLE = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)
_RADIUS = 0.25  # of the way to where the moments end, so that the rule on the circle is exact to rounding


@dataclass(frozen=True)
class Delayed(FourierModel):
    """The distribution of x(wait + t) - x(wait), weighted by the price at `wait` if it is `in_shares`."""

    name: ClassVar[str] = "delayed"
    model: FourierModel
    """The model whose forward-starting return this is."""
    wait: float
    """Years until the period starts."""
    in_shares: bool

    def exponent(self, z: Complexes, t: Floats) -> Complexes:
        return self.model.exponent(z, t) + self._for_waiting(z, t)

    def bound(self, z: Complexes, t: Floats) -> Floats:
        return np.nan_to_num(self.model.bound(z, t) + self._for_waiting(z, t).real, nan=np.inf, posinf=np.inf)

    def moments(self, time: float) -> tuple[float, float]:
        low, high = self.model.moments(time)
        return self._last_finite(0.0, max(low, -1e6), time), self._last_finite(1.0, min(high, 1e6), time)

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        return {}

    def _for_waiting(self, z: Complexes, t: Floats) -> Complexes:
        return self.model.waiting_exponent(z, t, np.full(z.size, self.wait), self.in_shares)

    def _last_finite(self, inside: float, outside: float, time: float) -> float:
        """The last real z from `inside` towards `outside` with a finite exponent, by two rounds of grid search."""
        for _ in range(2):
            tried = inside + (outside - inside) * np.geomspace(1e-7, 1 - 1e-9, 200)
            is_finite = np.isfinite(self._for_waiting(tried.astype(complex), np.full(tried.size, time)))
            count = int(np.argmin(np.append(is_finite, False)))
            inside, outside = np.r_[inside, tried, outside][count : count + 2].tolist()
        return inside


def means_and_variances(model: FourierModel, waits: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of x over each period, by Cauchy's formula for the exponent's derivatives at zero."""
    low, high = model.moments(max(float((waits + lengths).max()), 1e-9))
    if not low < -1e-6:
        raise Unsupported(f"a return has no finite variance under {model.name}", "model")
    z = np.tile(_RADIUS * min(-low, high, 1.0) * _CIRCLE, waits.size)
    t = np.repeat(lengths, _CIRCLE.size)
    exponents = model.exponent(z, t) + model.waiting_exponent(z, t, np.repeat(waits, _CIRCLE.size), False)
    means, halves = ((exponents / z**power).reshape(waits.size, -1).mean(axis=1).real for power in (1, 2))
    return means, 2 * halves
