"""Jumps whose logarithm is normal, as Merton's and Bates's are."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from engine.models.model import Model, Range
from engine.models.stepping import Increments, Noise, Stepper, compound_poisson
from engine.numerics.arrays import Complexes, Floats, Ints
from engine.numerics.elementary import exp, turn
from engine.numerics.jit import kernel

RANGES = {
    "jump_intensity": Range(0.0, 20.0, 0.05),
    "jump_mean": Range(-1.0, 1.0, 0.1),
    "jump_vol": Range(0.0, 1.0, 0.05),
}
STARTING_BOX = {"jump_intensity": (0.1, 4.0), "jump_mean": (-0.35, 0.1), "jump_vol": (0.02, 0.3)}


def check(model: Model) -> None:
    """Refuse a model whose jump parameters are out of range."""
    model.within("jump_intensity", 0, 1000)
    model.within("jump_mean", -20, 2)
    model.within("jump_vol", 0, 3)


@dataclass(frozen=True)
class NormalJumps:
    """Poisson jumps that are normal in the log price."""

    intensity: float
    """Expected number of jumps a year."""
    mean: float
    """Mean of a jump in the log price."""
    vol: float
    """Standard deviation of a jump in the log price."""

    def add_to(self, rows: Complexes, z: Complexes, t: Floats) -> Complexes:
        """Add the exponent of the compensated jumps to the first row. With further rows, fill the last three
        with its derivatives."""
        _add(rows, z, t, self.intensity, self.mean, self.vol, False)
        return rows

    def bound(self, diffusion: Complexes, z: Complexes, t: Floats) -> Floats:
        """An upper bound on the real part of the exponent of diffusion plus jumps. It overwrites `diffusion`."""
        _add(diffusion[None], z, t, self.intensity, self.mean, self.vol, True)
        return diffusion.real

    def on(self, diffusion: Stepper, times: Floats) -> Stepper:
        """A stepper that adds these jumps, and their compensating drift, to a diffusion's paths."""

        def sizes(noise: Noise, counts: Ints, spare: Floats) -> Floats:
            return self.mean * counts + self.vol * np.sqrt(counts) * ndtri(spare)

        drift = -self.intensity * math.expm1(self.mean + 0.5 * self.vol**2)
        return Increments(times, drift, compound_poisson(self.intensity, sizes), diffusion)


@kernel("void(c16[:, ::1], c16[::1], f8[::1], f8, f8, f8, b1)")
def _add(rows: Complexes, zs: Complexes, ts: Floats, intensity: float, mean: float, vol: float, envelope: bool) -> None:
    """intensity t (J(z) - 1 - z (J(1) - 1)) with J(z) = exp(mean z + vol^2 z^2/2), or with |J(z)| for the envelope."""
    growth, moments = math.expm1(mean + 0.5 * vol * vol), np.empty(zs.size, np.complex128)
    for i in range(zs.size):
        power = zs[i] * (mean + 0.5 * vol * vol * zs[i])
        moments[i] = exp(min(power.real, 600.0)) * turn(0.0 if envelope else power.imag)
    for i in range(zs.size):
        z, t, moment = zs[i], ts[i], moments[i]
        unit = t * (moment - 1 - z * growth)
        rows[0, i] += complex(intensity * unit.real, intensity * unit.imag)
        if rows.shape[0] > 1:
            rows[-3, i], rows[-2, i] = unit, intensity * t * z * (moment - 1 - growth)
            rows[-1, i] = intensity * t * vol * z * (z * moment - 1 - growth)
