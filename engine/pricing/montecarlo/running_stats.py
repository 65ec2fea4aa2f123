"""Running means and covariances, merged in a fixed order so that the last bit is repeatable."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from engine.numerics.arrays import Floats

_SAMPLES_PER_CONTROL = 500  # with fewer, fitting the control makes the error look smaller than it is


class Estimate(NamedTuple):
    """A Monte Carlo estimate, with its standard error."""

    value: float
    standard_error: float
    half_width: float
    """Half the width of the 95% confidence interval."""

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval."""
        return self.value - self.half_width, self.value + self.half_width

    def times(self, factor: float) -> "Estimate":
        """The estimate scaled by `factor`."""
        return Estimate(factor * self.value, abs(factor) * self.standard_error, abs(factor) * self.half_width)


@dataclass(frozen=True, eq=False)
class RunningStats:
    """Means and covariances of independent samples of several outputs.

    Each output is a value followed by its controls, whose true mean is zero. `products` holds their centred sums of
    products.
    """

    count: int
    means: Floats
    products: Floats
    flows: Floats = field(default_factory=lambda: np.empty(0))
    """Further means, which are kept without their errors."""

    @classmethod
    def of(cls, samples: Floats, flows: Sequence[float] = ()) -> "RunningStats":
        """The statistics of samples[output, value or control, sample]."""
        means = samples.mean(axis=2)
        centred = samples - means[:, :, None]
        return cls(samples.shape[2], means, np.einsum("oan,obn->oab", centred, centred), np.array(flows, float))

    def __add__(self, other: "RunningStats") -> "RunningStats":
        count, gap = self.count + other.count, other.means - self.means
        between = gap[:, :, None] * gap[:, None, :] * (self.count * other.count / count)
        share = other.count / count
        flows = self.flows + (other.flows - self.flows) * share
        return RunningStats(count, self.means + gap * share, self.products + other.products + between, flows)

    def estimate(self, output: int) -> Estimate:
        """The mean, less its regression on the controls, with Student's interval."""
        means, products = self.means[output], self.products[output]
        value, squares, freedom = float(means[0]), float(products[0, 0]), self.count - 1
        sizes = np.sqrt(np.diag(products))
        # A far option that no path reached varies only by rounding, and its mean is off by far more than that.
        controls = 1 + np.flatnonzero(sizes[1:] > np.abs(means[1:]) * math.sqrt(self.count))
        if controls.size and self.count >= _SAMPLES_PER_CONTROL * controls.size:
            scale = sizes[controls]
            correlations = products[np.ix_(controls, controls)] / np.outer(scale, scale)
            slopes = np.linalg.lstsq(correlations, products[0, controls] / scale, rcond=1e-10)[0] / scale
            value -= float(slopes @ means[controls])
            squares = max(squares - float(slopes @ products[0, controls]), 1e-14 * squares)
            freedom -= controls.size
        error = math.sqrt(squares / freedom / self.count)
        return Estimate(value, error, float(stdtrit(freedom, 0.975)) * error)
