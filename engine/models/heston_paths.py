"""Heston paths by the quadratic-exponential scheme of Andersen (2008), with its martingale correction."""

import math

import numpy as np

from engine.errors import Invalid
from engine.models.stepping import Noise, Stepper
from engine.numerics.arrays import Floats
from engine.numerics.elementary import log, rough_root
from engine.numerics.jit import kernel

_SWITCH = 1.5  # the variance over squared mean above which the exponential branch takes over


class QuadraticExponential(Stepper):
    """Monte Carlo steps of Heston's model over `times`, in years. `sigma` is the vol of vol."""

    def __init__(self, times: Floats, v0: float, kappa: float, theta: float, sigma: float, rho: float) -> None:
        self.v0, dt = v0, np.diff(times)
        sigma, kappa = max(sigma, 1e-4), max(kappa, 1e-12)
        if dt.size and rho * sigma * dt.max() * (1 + 0.5 * kappa * dt.max()) > 0.5:
            raise Invalid("steps this long leave the simulated forward infinite; raise it", "steps_per_year")
        self.slopes = rho * sigma * dt
        decay, span = np.exp(-kappa * dt), -np.expm1(-kappa * dt) / kappa
        self.constants = np.column_stack(
            [
                decay,
                theta * kappa * span + 1e-30,
                sigma**2 * decay * span,
                0.5 * sigma**2 * theta * kappa * span**2 + 1e-70,
                0.5 * dt * (kappa * rho / sigma - 0.5) + rho / sigma,
                0.5 * dt * (1 - rho * rho),
                0.5 * dt,
            ]
        )

    def variance_slopes(self, levels: Floats) -> Floats:
        return self.slopes[: levels.size]

    def start(self, lanes: int) -> Floats:
        return np.full(lanes, self.v0)

    def advance(self, state: Floats, first: int, noise: Noise, x: Floats, variances: Floats) -> None:
        constants = self.constants[first : first + len(x) - 1]
        _advance(constants, noise.normals(0), noise.normals(1), noise.tails(1), state, x, variances)


@kernel("void(f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1])", finite=True)
def _advance(
    constants: Floats, asset: Floats, normals: Floats, tails: Floats, v: Floats, x: Floats, variances: Floats
) -> None:
    """Advance x and the variance v in place.

    The next variance has mean m and variance s2. All lanes take the quadratic branch; those that need the exponential
    one are then gathered, redone and scattered back. `correction` is ln E exp(tilt v'), which makes each step's forward
    exact.
    """
    lanes = v.size
    following, correction, excess = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    picked, first, second = np.empty(lanes + 1, np.uint64), np.empty(lanes), np.empty(lanes)
    for i in range(constants.shape[0]):
        decay, mean0, spread1, spread0 = constants[i, 0], constants[i, 1], constants[i, 2], constants[i, 3]
        leverage, own, half_step = constants[i, 4], constants[i, 5], constants[i, 6]
        tilt, z, tail = leverage + 0.5 * own, normals[i], tails[i]
        for j in range(lanes):
            m, s2 = mean0 + decay * v[j], spread0 + spread1 * v[j]
            excess[j] = s2 - _SWITCH * m * m
            centre = math.sqrt(max(m * m - 0.5 * s2, 0.0))  # a b^2, in Andersen's letters
            a = m - centre
            following[j] = max(centre + z[j] * (2 * rough_root(max(a * centre, 0.0)) + a * z[j]), 0.0)
            first[j], second[j] = 2 * tilt * a, tilt * centre
        if abs(tilt) * spread1 < 0.03 * decay:  # then |y| < 0.02, and six terms of each series do
            for j in range(lanes):
                y = first[j]
                square = y * y
                half_log = y * (1 / 2 + y * (1 / 4 + y * (1 / 6 + y * (1 / 8 + y * (1 / 10 + y * (1 / 12))))))
                correction[j] = second[j] * (1 + y) * (1 + square * (1 + square)) + half_log
        else:
            for j in range(lanes):
                correction[j] = second[j] / (1 - first[j]) - 0.5 * log(1 - first[j])
        count = np.uint64(0)
        for j in range(lanes):
            picked[count] = j
            count += np.uint64(excess[j] > 0)
        for n in range(count):
            lane = picked[n]
            first[n], second[n] = v[lane], tail[lane] + (tail[lane] < 0)
        for n in range(np.int64(count)):
            m = mean0 + decay * first[n]
            scale = 0.5 * (spread0 + spread1 * first[n] + m * m) / m
            first[n] = log(1 + tilt * m / (1 - tilt * scale))
            second[n] = scale * log(max(m / (scale * second[n]), 1.0))
        for n in range(count):
            correction[picked[n]], following[picked[n]] = first[n], second[n]
        if variances.shape[0]:
            row = variances[i]
            for j in range(lanes):
                row[j] = half_step * (v[j] + following[j])
        before, after, w = x[i], x[i + 1], asset[i]
        for j in range(lanes):
            drift = leverage * following[j] - correction[j] - 0.5 * own * v[j]
            after[j] = before[j] + drift + rough_root(own * (v[j] + following[j])) * w[j]
            v[j] = following[j]
