"""A model's distribution at one expiry, by whichever Fourier method reaches the accuracy soonest."""

import math
from functools import cached_property, partial

import numpy as np

from engine.models.model import FourierModel
from engine.numerics.arrays import Bools, Complexes, Floats, vector
from engine.numerics.ordering import groups
from engine.pricing.fourier.contour import Contours, both_tails
from engine.pricing.fourier.trapezoid import Strikes
from engine.surfaces.distribution import Distribution

TOLERANCE = 1e-13
"""The absolute error allowed in a time value, as a share of the forward."""
SMALL = 1e-7
"""Below this time value, an absolute tolerance no longer fixes the implied vol."""


def time_values(
    model: FourierModel,
    strikes: Strikes,
    tolerances: Floats | None = None,
    gradient: bool = False,
    precise: Bools | bool = True,
) -> Floats:
    """Undiscounted time values per unit of forward, in rows as in `Strikes.values`.

    Small values are redone to relative precision where `precise`.
    """
    tolerances = np.full(strikes.times.size, TOLERANCE) if tolerances is None else tolerances
    values = strikes.values(model, tolerances, gradient)
    redo = np.isnan(values[0]) if precise is False else np.isnan(values[0]) | (precise & (values[0] < SMALL))
    if redo.any():
        rows, factors = np.flatnonzero(redo), partial(_by_parameters, model) if gradient else None
        expiries = np.searchsorted(strikes.starts, rows, side="right") - 1
        for part in groups(expiries):
            tails = bool(np.any(np.broadcast_to(precise, redo.shape)[rows[part]]))
            contours = Contours(model, float(strikes.times[expiries[part[0]]]), tails)
            values[:, rows[part]] = contours.invert("price", strikes.k[rows[part]], factors)
    return values


def _by_parameters(model: FourierModel, z: Complexes, t: Floats) -> Complexes:
    return model.gradient(z, t)[1:]


class FourierDistribution(Distribution):
    """The distribution of ln(S/F) at `time` in years, by inverting a model's moment function."""

    def __init__(self, model: FourierModel, time: float) -> None:
        self.model, self.time = model, float(time)
        half = float(model.exponent(np.array([0.5 + 0j]), np.array([self.time]))[0].real)
        self.scale = math.sqrt(max(-8 * half, 1e-16))  # exact for Black

    @cached_property
    def contours(self) -> Contours:
        """The integration contours for this model and time."""
        return Contours(self.model, self.time)

    def time_values(self, k: Floats) -> Floats:
        values = time_values(self.model, Strikes(vector(k), np.full(k.size, self.time)))[0]
        return np.clip(values, 0.0, np.exp(np.minimum(k, 0.0)))

    def tails(self, k: Floats) -> tuple[Floats, Floats]:
        below, above = both_tails(self.contours.invert("tail", k)[0])
        return below, above

    def density(self, k: Floats) -> Floats:
        return np.maximum(self.contours.invert("density", k)[0], 0.0)

    def moments(self) -> tuple[float, float]:
        return self.model.moments(self.time)
