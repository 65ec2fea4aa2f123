"""Prices many vanillas quickly, by the trapezoid rule on the Lewis contour, z = 1/2 + iu.

    E min(e^x, e^k) = e^(k/2)/pi * integral over u > 0 of Re[M(z) exp(-iuk)]/(u^2 + 1/4)

A step h adds copies of the answer shifted by multiples of 2 pi/h in k. Their intrinsic parts sum to
a geometric series and are removed exactly. Their time values are bounded by the model's moments
(Chernoff), which fixes h; the decay of |M| fixes the cut-off. The error is absolute.
"""

import math

import numpy as np

from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats, Ints
from engine.numerics.elementary import exp, turn
from engine.numerics.jit import kernel
from engine.pricing.fourier.contour import Factors

MOST_NODES = 20_000
_REACHES = 0.75 * 2.2 ** np.arange(8.0)
_HEIGHTS = 2.0 * 1.9 ** np.arange(18.0)
_PROBES = np.r_[1 + _REACHES, -_REACHES, 0.5 + 1j * _HEIGHTS]
_SIDE = _REACHES.size


class Strikes:
    """Points (k, time) sorted by time, laid out once for repeated pricing."""

    def __init__(self, k: Floats, times: Floats) -> None:
        self.k = k
        self.starts, self.times, self.probes, self.probe_times = _lay_out(times, _PROBES)

    def values(self, model: FourierModel, tolerances: Floats, gradient: bool = False) -> Floats:
        """Rows: time values and, if asked, their derivatives by each parameter.

        There is one tolerance an expiry. An expiry that would need more than MOST_NODES is left as NaN.
        """
        z, t, steps, offsets = self._nodes(model, tolerances)
        exponents = model.gradient(z, t) if gradient else model.exponent(z, t)[None]
        return _sum(exponents, steps, offsets, self.k, self.starts)

    def weighted(self, model: FourierModel, tolerances: Floats, factors: Factors) -> tuple[Floats, Floats]:
        """Rows: time values, then the bare sum with each factor. And the sum of each expiry's geometric series."""
        z, t, steps, offsets = self._nodes(model, tolerances)
        rows = np.vstack([model.exponent(z, t), factors(z, t)])
        return _sum(rows, steps, offsets, self.k, self.starts), 1 / np.expm1(np.pi / steps)

    def _nodes(self, model: FourierModel, tolerances: Floats) -> tuple[Complexes, Floats, Floats, Ints]:
        bounds = np.ascontiguousarray(model.bound(self.probes, self.probe_times))
        return _nodes(bounds, self.k, self.starts, self.times, tolerances)


@kernel("Tuple((i8[::1], f8[::1], c16[::1], f8[::1]))(f8[::1], c16[::1])")
def _lay_out(times: Floats, probes: Complexes) -> tuple[Ints, Floats, Complexes, Floats]:
    starts, expiries, count = np.empty(times.size + 1, np.int64), np.empty(times.size), 0
    for i in range(times.size):
        if i == 0 or times[i] != times[i - 1]:
            starts[count], expiries[count] = i, times[i]
            count += 1
    starts[count] = times.size
    z, t = np.empty(count * probes.size, np.complex128), np.empty(count * probes.size)
    for i in range(z.size):
        z[i], t[i] = probes[i % probes.size], expiries[i // probes.size]
    return starts[: count + 1], expiries[:count], z, t


@kernel("Tuple((c16[::1], f8[::1], f8[::1], i8[::1]))(f8[::1], f8[::1], i8[::1], f8[::1], f8[::1])")
def _nodes(
    bounds: Floats, k: Floats, starts: Ints, times: Floats, tolerances: Floats
) -> tuple[Complexes, Floats, Floats, Ints]:
    steps, offsets = np.empty(times.size), np.zeros(times.size + 1, np.int64)
    for e in range(times.size):
        bound, low, high = bounds[e * _PROBES.size :], math.inf, -math.inf
        digits = -math.log(tolerances[e])
        for i in range(starts[e], starts[e + 1]):
            low, high = min(low, k[i]), max(high, k[i])
        right, left = 2 * digits, 2 * (digits + high)
        for j in range(_SIDE):
            reach = _REACHES[j]
            slack = digits - math.log(1 + reach)
            if bound[j] < math.inf:
                right = min(right, (bound[j] - reach * low + slack) / (reach + 0.5))
            if bound[_SIDE + j] < math.inf:
                left = min(left, (bound[_SIDE + j] + (1 + reach) * high + slack) / (reach + 0.5))
        steps[e] = 2 * math.pi / max(right, left, 1.01 * high, -1.01 * low)
        cutoff, before = math.inf, math.inf
        for j in range(_HEIGHTS.size):
            excess = bound[2 * _SIDE + j] + 0.5 * high - math.log(_HEIGHTS[j]) + digits
            if excess < 0:
                back = excess / (excess - before)
                cutoff = _HEIGHTS[j] * (1 - back * (1 - 1 / 1.9)) if j else _HEIGHTS[0]
                break
            before = excess
        count = cutoff / steps[e] + 2
        offsets[e + 1] = offsets[e] + (int(count) if count <= MOST_NODES and high < 12 else 0)
    z, t = np.empty(offsets[-1], np.complex128), np.empty(offsets[-1])
    for e in range(times.size):
        for n in range(offsets[e], offsets[e + 1]):
            z[n], t[n] = complex(0.5, (n - offsets[e]) * steps[e]), times[e]
    return z, t, steps, offsets


@kernel("f8(f8[:, ::1], f8[:, ::1], i8, f8[::1], f8[::1])", sums=True)
def _dot(real: Floats, imaginary: Floats, row: int, cosines: Floats, sines: Floats) -> float:
    total = 0.0
    for n in range(real.shape[1]):
        total += real[row, n] * cosines[n] + imaginary[row, n] * sines[n]
    return total


@kernel("f8[:, ::1](c16[:, ::1], f8[::1], i8[::1], f8[::1], i8[::1])")
def _sum(exponents: Complexes, steps: Floats, offsets: Ints, k: Floats, starts: Ints) -> Floats:
    rows = exponents.shape[0]
    out = np.empty((rows, k.size))
    for e in range(steps.size):
        count, step = offsets[e + 1] - offsets[e], steps[e]
        real, imaginary = np.empty((rows, count)), np.empty((rows, count))
        powers, first_real, first_imaginary = exponents[0, offsets[e] :], real[0], imaginary[0]
        for n in range(count):
            size = exp(powers[n].real) * (step / math.pi) / ((n * step) * (n * step) + 0.25) * (1.0 if n else 0.5)
            phase = turn(powers[n].imag)
            first_real[n], first_imaginary[n] = size * phase.real, size * phase.imag
        for row in range(1, rows):
            slopes, a, b = exponents[row, offsets[e] :], real[row], imaginary[row]
            for n in range(count):
                weighted = complex(first_real[n], first_imaginary[n]) * slopes[n]
                a[n], b[n] = weighted.real, weighted.imag
        copies = 1 / math.expm1(math.pi / step)
        cosines, sines = np.empty(count + 1), np.empty(count + 1)
        for i in range(starts[e], starts[e + 1]):
            cosines[0], sines[0], known = 1.0, 0.0, np.uint64(1)
            c, s = math.cos(step * k[i]), math.sin(step * k[i])
            while known < np.uint64(count):  # each pass turns the angles known so far, doubling them
                for m in range(min(known, np.uint64(count) - known)):
                    cosines[known + m], sines[known + m] = (
                        cosines[m] * c - sines[m] * s,
                        sines[m] * c + cosines[m] * s,
                    )
                c, s, known = c * c - s * s, 2 * c * s, known + known
            root = math.exp(0.5 * k[i])
            for row in range(rows):
                out[row, i] = -root * _dot(real, imaginary, row, cosines, sines) if count else math.nan
            out[0, i] += min(1.0, root * root) + (1 + root * root) * copies
    return out
