"""The interface by which a model advances a block of Monte Carlo paths, and the parts that models share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy.special import pdtrc

from engine.numerics.arrays import Floats, Ints
from engine.numerics.jit import kernel


class Noise(Protocol):
    """Random numbers for one stretch of steps, as [step, lane]. Each `factor` is its own stream, so
    models that drive the same thing with the same factor share their numbers."""

    def normals(self, factor: int) -> Floats:
        """This factor's standard normal draws."""
        ...

    def tails(self, factor: int) -> Floats:
        """N(-|z|) for each of this factor's normals, with the sign of z."""
        ...

    @property
    def generator(self) -> np.random.Generator:
        """The random generator for draws whose number varies, such as jumps."""
        ...


class Stepper(ABC):
    """Advances Monte Carlo paths of x = ln(S/F), one path to a lane."""

    def variance_slopes(self, levels: Floats) -> Floats:
        """The slope in x of each early step's variance, near that step's level. The Brownian bridge allows for it."""
        return np.zeros(levels.size)

    def start(self, lanes: int) -> Floats:
        """The initial state that the paths carry besides x, such as their variance."""
        return np.empty(0)

    @abstractmethod
    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        """Fill x[1:] from x[0], taking steps number `first` onward.

        Where `variances` has rows, also fill each with the step's diffusive variance, for the bridge.
        """


Draw = Callable[[Noise, Floats], Floats]
"""Increments as [step, lane], given a column of step lengths."""


@dataclass(frozen=True, eq=False)
class Increments(Stepper):
    """Independent increments and a drift, on top of another stepper's paths if there is one."""

    times: Floats
    drift: float
    draw: Draw
    diffusion: Stepper | None = None

    def variance_slopes(self, levels: Floats) -> Floats:
        return self.diffusion.variance_slopes(levels) if self.diffusion else super().variance_slopes(levels)

    def start(self, lanes: int) -> Floats:
        return self.diffusion.start(lanes) if self.diffusion else np.empty(0)

    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        if self.diffusion:
            self.diffusion.advance(state, first, noise, x, variances)
        else:
            x[1:], variances[:] = x[0], 0.0
        lengths = np.diff(self.times[first : first + len(x)])
        _accumulate(np.ascontiguousarray(self.draw(noise, lengths[:, None])), self.drift * lengths, x)


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1])")
def _accumulate(increments: Floats, drifts: Floats, x: Floats) -> None:
    cumulative = np.zeros(x.shape[1])
    for i in range(drifts.size):
        row, moves = x[i + 1], increments[i]
        for j in range(cumulative.size):
            cumulative[j] += moves[j] + drifts[i]
            row[j] += cumulative[j]


def uniforms(noise: Noise, factor: int) -> Floats:
    """Uniform draws N(-z), from this factor's normals z."""
    tails = noise.tails(factor)
    return tails + (tails < 0)


def compound_poisson(rate: float, sizes: Callable[[Noise, Ints, Floats], Floats]) -> Draw:
    """Compound Poisson increments, with `rate` jumps a year.

    The number of jumps in a step comes by inversion. `sizes` sums that many, given a uniform to spare.
    """

    def draw(noise: Noise, lengths: Floats) -> Floats:
        u = uniforms(noise, 2)
        out = np.zeros(u.shape)
        mean = rate * lengths[:, 0]
        rows, lanes = np.divmod(np.flatnonzero(u < -np.expm1(-mean)[:, None]), u.shape[1])
        most = float(mean.max(initial=0.0))
        beyond = pdtrc(np.arange(int(most + 9 * most**0.5 + 25)), mean[:, None])  # P(more than n jumps)
        drawn = u[rows, lanes]
        counts = np.empty(rows.size, np.int64)
        edges = np.searchsorted(rows, np.arange(mean.size + 1))
        for row, (start, end) in enumerate(pairwise(edges.tolist())):
            counts[start:end] = np.searchsorted(-beyond[row], -drawn[start:end])
        counts = np.clip(counts, 1, beyond.shape[1] - 1)
        low, high = beyond[rows, counts], beyond[rows, counts - 1]
        out[rows, lanes] = sizes(noise, counts, np.clip((drawn - low) / (high - low), 1e-16, 1 - 1e-16))
        return out

    return draw


def subordinated(clock: Draw, drift: float, vol: float) -> Draw:
    """Brownian motion with this drift and vol, read at a random clock."""

    def draw(noise: Noise, lengths: Floats) -> Floats:
        elapsed = clock(noise, lengths)
        return drift * elapsed + vol * np.sqrt(elapsed) * noise.normals(0)

    return draw


def gamma_clock(variance: float) -> Draw:
    """A gamma-distributed clock, with mean 1 and this variance over a year."""
    return lambda noise, lengths: variance * noise.generator.standard_gamma(lengths / variance, noise.normals(0).shape)
