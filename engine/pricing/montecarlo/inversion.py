"""Paths of any Levy model, by inverting the distribution function of its increments."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import ndtri

from engine import limits
from engine.errors import Limit
from engine.models.model import FourierModel
from engine.models.stepping import Increments, Noise, Stepper
from engine.numerics.arrays import Floats
from engine.pricing.fourier.distribution import FourierDistribution

_NORMALS = np.linspace(-8.5, 8.5, 17_001)


@lru_cache(maxsize=256)
def _quantiles(model: FourierModel, length: float) -> Floats:
    """The increment that each of _NORMALS maps to, shifted so that the table's own forward is exact."""
    distribution, centre = FourierDistribution(model, length), model.centre(length)
    core = 1e-7 * distribution.scale

    def normals_of(u: Floats) -> Floats:
        below, above = distribution.tails(centre + core * np.sinh(u))
        return np.clip(np.where(below < 0.5, ndtri(below), -ndtri(above)), -9.0, 9.0)

    u = np.linspace(-1, 1, 200) * np.arcsinh(500 / core)
    z = normals_of(u)
    for _ in range(12):
        wide = np.flatnonzero((np.diff(z) > 0.05) & (np.diff(u) > 1e-4) & (u[:-1] * u[1:] > 0))
        if not wide.size:
            break
        middles = 0.5 * (u[wide] + u[wide + 1])
        u, z = np.insert(u, wide + 1, middles), np.insert(z, wide + 1, normals_of(middles))
    rising = np.r_[True, z[1:] > np.maximum.accumulate(z)[:-1] + 1e-12]
    rising[: max(int(np.argmax(z > -9.0)) - 1, 0)] = False
    rising[max(int(np.argmax(z > -9.0)) - 1, 0)] = True
    table = core * np.sinh(PchipInterpolator(z[rising], u[rising])(np.clip(_NORMALS, z[rising][0], z[rising][-1])))
    weights = np.exp(-0.5 * _NORMALS**2)
    return table - np.log(weights @ np.exp(table) / weights.sum())


def by_inversion(model: FourierModel, times: Floats) -> Stepper:
    """A stepper that draws a Levy model's increments from a table of quantiles for each length of step."""

    def key(length: float) -> float:
        return float(f"{length:.9g}")

    lengths = {key(each) for each in np.diff(times)}
    if len(lengths) > limits.STEP_LENGTHS:
        raise Limit(
            f"{model.name} paths take steps of at most {limits.STEP_LENGTHS} different lengths, not {len(lengths)}",
            "instruments",
        )

    def draw(noise: Noise, column: Floats) -> Floats:
        places = (noise.normals(0) - _NORMALS[0]) / (_NORMALS[1] - _NORMALS[0])
        for row, length in zip(places, column[:, 0], strict=True):
            table, cells = _quantiles(model, key(length)), row.astype(np.intp)
            row[:] = table[cells] + (row - cells) * (table[cells + 1] - table[cells])
        return places

    return Increments(times, 0.0, draw)
