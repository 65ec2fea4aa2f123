"""The Heston model."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import exprel, log1p

from engine.models.heston_paths import QuadraticExponential
from engine.models.model import FourierModel, Range
from engine.models.stepping import Stepper
from engine.numerics.arrays import Complexes, Floats
from engine.numerics.elementary import atan2, exp, log, turn
from engine.numerics.jit import inline, kernel

_LEAST_VOL_OF_VOL = 1e-12


@dataclass(frozen=True)
class Heston(FourierModel):
    """Stochastic variance (Heston, 1993). The variance starts at v0 and follows dv = kappa (theta - v) dt + vol_of_vol
    sqrt(v) dW, correlated with the asset by rho.
    """

    name: ClassVar[str] = "heston"
    ranges: ClassVar = {
        "v0": Range(1e-4, 9.0, 1e-4),
        "kappa": Range(1e-3, 100.0, 1e-3),
        "theta": Range(1e-4, 4.0, 1e-4),
        "vol_of_vol": Range(0.01, 10.0, 1e-3),
        "rho": Range(-0.999, 0.999, 0.5),
    }
    level: ClassVar = ("v0", "theta")
    v0: float
    """Variance today: the square of a decimal vol."""
    kappa: float
    """Speed of mean reversion, per year."""
    theta: float
    """Long-run variance."""
    vol_of_vol: float
    """Vol of the variance, which sets the smile's curvature."""
    rho: float
    """Correlation of the price and its variance, which sets the skew."""

    def __post_init__(self) -> None:
        self.within("v0", 0, 400)
        self.within("kappa", 0, 1e4)
        self.within("theta", 0, 400)
        self.within("vol_of_vol", 0, 100)
        self.within("rho", -1, 1)
        self.require(self.v0 + self.kappa * self.theta > 1e-12, "some variance: v0 > 0, or kappa theta > 0", "v0")

    @property
    def diffusion(self) -> tuple[float, float, float, float, float]:
        """The five parameters in field order, with the vol of vol kept above zero."""
        return self.v0, self.kappa, self.theta, max(self.vol_of_vol, _LEAST_VOL_OF_VOL), self.rho

    def exponent(self, z: Complexes, t: Floats) -> Complexes:
        return self.rows(z, t, 1)[0]

    def rows(self, z: Complexes, t: Floats, count: int) -> Complexes:
        """The exponent and, if `count` leaves room, its derivatives."""
        return _exponent(z, t, *self.diffusion, count)

    def gradient(self, z: Complexes, t: Floats) -> Complexes:
        if self.vol_of_vol < 1e-3:  # the closed form divides by its square
            return super().gradient(z, t)
        return self.rows(z, t, 1 + len(self.ranges))

    def bound(self, z: Complexes, t: Floats) -> Floats:
        return self.exponent(z, t).real

    def moments(self, time: float) -> tuple[float, float]:
        _, kappa, _, sigma, rho = self.diffusion
        return -_reach(0.0, -1.0, time, kappa, sigma, rho), 1 + _reach(1.0, 1.0, time, kappa, sigma, rho)

    def waiting_exponent(self, z: Complexes, t: Floats, waits: Floats, in_shares: bool) -> Complexes:
        """The exponent's gain from a later start. It is linear in the variance then, which is a scaled chi-square."""
        v0, kappa, theta, sigma, rho = self.diffusion
        loadings = _exponent(z, t, *self.diffusion, 6)[1]
        pull = kappa - rho * sigma if in_shares else kappa
        spans = waits * exprel(-pull * waits)
        with np.errstate(all="ignore"):
            lean = -0.5 * sigma**2 * spans * loadings
            gain = loadings * v0 * (np.exp(-pull * waits) / (1 + lean) - 1) - 2 * kappa * theta / sigma**2 * log1p(lean)
        return np.where((z.imag == 0) & (lean.real <= -1), np.inf, gain)

    def variation(self, start: float, end: float, variance: float) -> float:
        length = end - start
        excess = (self.v0 - self.theta) * math.exp(-self.kappa * start) * exprel(-self.kappa * length)
        return length * (self.theta + excess)

    @classmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        variance = (0.5 * vol**2, 2 * vol**2)
        shape = {"kappa": (0.5, 10.0), "vol_of_vol": (1.5 * vol, 8 * vol), "rho": (-0.9, 0.1)}
        return {"v0": variance, "theta": variance} | shape

    def stepper(self, times: Floats) -> Stepper:
        return QuadraticExponential(times, *self.diffusion)

    def steps_per_year(self) -> float:
        return max(250.0, 16 * self.kappa, 20 * self.vol_of_vol)


@inline
def _explosion_time(p: float, kappa: float, sigma: float, rho: float) -> float:
    """When E exp(p x) becomes infinite (Andersen and Piterbarg, 2007)."""
    b = kappa - rho * sigma * p
    square = b * b - sigma * sigma * p * (p - 1)
    if 0 <= p <= 1 or (square >= 0 and b >= 0):
        return math.inf
    d = max(math.sqrt(abs(square)), 1e-150)
    return 2 * math.atanh(min(d / -b, 1.0)) / d if square >= 0 else 2 * math.atan2(d, -b) / d


@kernel("f8(f8, f8, f8, f8, f8, f8)")
def _reach(edge: float, side: float, time: float, kappa: float, sigma: float, rho: float) -> float:
    """How far beyond z = 0 or z = 1 the moments last until `time`, by bisection in logs."""
    near, far = -36.0, 36.0
    for _ in range(50):
        middle = 0.5 * (near + far)
        finite = _explosion_time(edge + side * math.exp(middle), kappa, sigma, rho) > time
        near, far = (middle, far) if finite else (near, middle)
    return math.exp(near)


@inline
def _inverse(z: complex) -> complex:
    return _scale(z.conjugate(), 1 / (z.real * z.real + z.imag * z.imag))


@inline
def _scale(z: complex, factor: float) -> complex:
    return complex(z.real * factor, z.imag * factor)


@inline
def _root(z: complex) -> complex:
    big = math.sqrt(0.5 * (math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real))) + 1e-100
    small, right = 0.5 * z.imag / big, z.real >= 0
    return complex(big if right else abs(small), small if right else math.copysign(big, z.imag))


@kernel("c16[:, ::1](c16[::1], f8[::1], f8, f8, f8, f8, f8, i8)")
def _exponent(
    zs: Complexes, ts: Floats, v0: float, kappa: float, theta: float, sigma: float, rho: float, rows: int
) -> Complexes:
    """kappa theta A + v0 B and, in five more rows, its derivatives by the parameters.

    With s = z(1 - z), b = kappa - rho sigma z, d = sqrt(b^2 + sigma^2 s) and f = (1 - exp(-d t))/d:
    R = 1 + (b - d) f/2, B = -s f/(2R) and A = ((b - d) t - 2 ln R)/sigma^2. This form has no branch
    cut to cross, and b - d is rearranged so that it does not cancel as sigma goes to zero. The
    work is cut into short loops, which vectorise and overlap better than one long one.
    """
    size, square = zs.size, sigma * sigma
    out, work = np.empty((rows, size), np.complex128), np.empty((6, size), np.complex128)
    ds, gaps, decays, fs, rs, logs = work[0], work[1], work[2], work[3], work[4], work[5]
    for i in range(size):
        spread, b = _scale(zs[i] * (1 - zs[i]), square), kappa - _scale(zs[i], rho * sigma)
        d = ds[i] = _root(b * b + spread)
        stable, plain, aligned = -spread * _inverse(b + d), b - d, b.real * d.real + b.imag * d.imag > 0
        gaps[i] = complex(stable.real if aligned else plain.real, stable.imag if aligned else plain.imag)
    for i in range(size):
        decays[i] = _scale(turn(-ds[i].imag * ts[i]), exp(-ds[i].real * ts[i]))
    for i in range(size):
        dt = _scale(ds[i], ts[i])
        if dt.real + abs(dt.imag) < 0.01:
            fs[i] = ts[i] * (1 - dt * (1 / 2 - dt * (1 / 6 - dt * (1 / 24 - dt * (1 / 120 - dt * (1 / 720))))))
        else:
            fs[i] = (1 - decays[i]) * _inverse(ds[i])
        rs[i] = 1 + _scale(gaps[i] * fs[i], 0.5)
        if abs(rs[i].real) + abs(rs[i].imag) < 0.1:  # the sum cancelled; this form of it does not
            b_plus_d = -_scale(zs[i] * (1 - zs[i]), square) * _inverse(gaps[i])
            rs[i] = (b_plus_d - gaps[i] * decays[i]) * _inverse(2 * ds[i])
    for i in range(size):
        y, r = _scale(gaps[i] * fs[i], 0.5), rs[i]
        norm = r.real * r.real + r.imag * r.imag
        lost = y.real * (2 + y.real) + y.imag * y.imag - (norm - 1)  # what rounding took from a norm near 1
        logs[i] = complex(log(norm) + (lost if abs(norm - 1) < 0.01 else 0.0), 2 * atan2(r.imag, r.real))
    for i in range(size):
        z, t, gap, f, decay = zs[i], ts[i], gaps[i], fs[i], decays[i]
        s, half_over_r = z * (1 - z), _inverse(2 * rs[i])
        q_by_b = f * half_over_r  # derivatives of q = 2 d R, over q
        a, loading = _scale(_scale(gap, t) - logs[i], 1 / square), -s * q_by_b
        out[0, i] = _scale(a, kappa * theta) + _scale(loading, v0)
        if z.imag == 0 and _explosion_time(z.real, kappa, sigma, rho) <= t:
            out[0, i] = math.inf
        if rows > 1:
            weight, over_d, aged = kappa * theta / square, _inverse(ds[i]), _scale(decay, t)
            over_q = over_d * half_over_r
            q_by_d = (1 + decay + gap * aged) * over_q
            by_d = _scale(over_d - q_by_d - 0.5 * t, 2 * weight) - _scale(s * aged * over_q + loading * q_by_d, v0)
            by_d *= over_d
            by_b = _scale(0.5 * t - q_by_b, 2 * weight) - _scale(loading * q_by_b, v0) + by_d * (gap + ds[i])
            out[1, i], out[2, i], out[3, i] = loading, by_b + _scale(a, theta), _scale(a, kappa)
            out[4, i] = _scale(by_d * s, sigma) - _scale(z * by_b, rho) - _scale(a, 2 * kappa * theta / sigma)
            out[5, i] = _scale(z * by_b, -sigma)
    return out
