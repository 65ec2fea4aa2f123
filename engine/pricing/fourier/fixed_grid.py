"""Lewis's and Carr and Madan's methods, on a grid that the caller may set. Each is Re of a sum along Re z = c."""

import math
from abc import abstractmethod

import numpy as np
from scipy.interpolate import CubicSpline

from engine import limits
from engine.errors import Invalid, OutOfRange
from engine.models.model import FourierModel
from engine.numerics.arrays import Complexes, Floats, vector
from engine.pricing.fourier.distribution import FourierDistribution
from engine.pricing.methods import CarrMadan, Lewis, LewisFft

_DIGITS = 26.0


class GridDistribution(FourierDistribution):
    """A distribution inverted on a fixed grid along the line Re z = `crossing`."""

    resolution = 1e-9
    crossing = 0.5

    @abstractmethod
    def integral(self, k: Floats, for_price: bool) -> Floats:
        """1/pi times the integral over u > 0 of Re[M(z) exp(-iuk) g(z)]."""

    def integrand(self, u: Floats, for_price: bool) -> Complexes:
        """M(z) g(z)/pi at z = crossing + iu, where g is 1/(z(z - 1)) for a price and 1/z for a tail."""
        z = vector(self.crossing + 1j * u, complex)
        with np.errstate(all="ignore"):
            values = np.exp(self.model.exponent(z, np.full(u.size, self.time))) / (z * (z - 1) if for_price else z)
        if not np.all(np.abs(values) < 1e200):
            raise OutOfRange("the damped moment function overflows; lower the damping", "method")
        return vector(values / math.pi, complex)

    def cutoff(self) -> float:
        """The u at which the moment function has died away, or the furthest that any grid will go."""
        u = 1.3 ** np.arange(48.0)
        sizes = self.model.bound(vector(self.crossing + 1j * u, complex), np.full(u.size, self.time)) - np.log(u)
        return float(u[np.argmax(np.r_[sizes[:-1] < -_DIGITS, True])])

    def time_values(self, k: Floats) -> Floats:
        calls = self._undamped(k, 1, True) + (self.crossing < 1)
        return np.clip(calls + np.minimum(np.expm1(k), 0.0), 0.0, np.exp(np.minimum(k, 0.0)))

    def tails(self, k: Floats) -> tuple[Floats, Floats]:
        above = np.clip(self._undamped(k, 0, False), 0.0, 1.0)
        return 1 - above, above

    def _undamped(self, k: Floats, power: int, for_price: bool) -> Floats:
        return np.exp(np.minimum((power - self.crossing) * k, 300.0)) * self.integral(k, for_price)


class LewisQuadratureDistribution(GridDistribution):
    """Lewis's integral by Gauss-Legendre quadrature, on panels that widen with u."""

    def __init__(self, model: FourierModel, time: float, method: Lewis) -> None:
        super().__init__(model, time)
        cutoff = method.cutoff or self.cutoff()
        count = method.nodes or int(min(1024 + 8 * cutoff, limits.FOURIER_POINTS))
        panels = math.ceil(count / 16)
        nodes, weights = np.polynomial.legendre.leggauss(math.ceil(count / panels))
        edges = np.sinh(np.linspace(0, 1, panels + 1) * math.asinh(2 * cutoff)) / 2
        halves = 0.5 * np.diff(edges)[:, None]
        self.u, self.weights = (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()

    def integral(self, k: Floats, for_price: bool) -> Floats:
        terms = self.weights * self.integrand(self.u, for_price)
        return np.array([terms.real @ np.cos(self.u * x) + terms.imag @ np.sin(self.u * x) for x in k])


class FftDistribution(GridDistribution):
    """Inversion by FFT: all strikes of an even grid in k at once, with du dk = 2 pi/points.

    Lewis's grids are symmetric and miss zero, as in Vailati and others. Carr and Madan's start at u = 0.
    """

    def __init__(self, model: FourierModel, time: float, method: LewisFft | CarrMadan) -> None:
        super().__init__(model, time)
        self.linear = method.interpolation == "linear"
        self.offset = 0.5 if isinstance(method, LewisFft) else 0.0
        dk, width = None, 2 * _DIGITS
        if isinstance(method, LewisFft):
            dk = method.dx
        else:
            room = model.moments(time)[1] - 1
            damping = method.damping or min(1.5, 0.5 * room, 1 / self.scale)
            if not damping < room:
                raise Invalid(
                    f"must be below {room:.6g}: at {time:.6g} years higher moments of this model are infinite",
                    "method",
                    "damping",
                )
            self.crossing = 1 + damping
            width = 2 * math.pi / method.du if method.du else _DIGITS / min(damping, room - damping) + 20 * self.scale
        wanted = dk or min(self.scale / 64, 0.5 * math.pi / self.cutoff())
        self.points = method.points or min(2 ** math.ceil(math.log2(max(width / wanted, 64))), limits.FOURIER_POINTS)
        self.dk = dk or width / self.points

    def integral(self, k: Floats, for_price: bool) -> Floats:
        points = self.points
        du = 2 * math.pi / (self.points * self.dk)
        first = (self.offset - self.points / 2) * self.dk
        grid = first + self.dk * np.arange(points)
        if k.min() < grid[0] or k.max() > grid[-1]:
            raise OutOfRange(f"the strike is off the FFT's grid, which spans ln(K/F) within {grid[-1]:.4g}", "method")
        u = du * (self.offset + np.arange(points // 2 if self.offset else points))
        terms = self.integrand(u, for_price) * np.exp(-1j * u * first) * np.where(u == 0, 0.5 * du, du)
        values = (np.fft.fft(terms, points) * np.exp(-1j * self.offset * du * (grid - first))).real
        if self.linear:
            return np.interp(k, grid, values)
        low, high = np.searchsorted(grid, [k.min(), k.max()])
        near = slice(max(low - 20, 0), high + 20)
        return CubicSpline(grid[near], values[near])(k)
