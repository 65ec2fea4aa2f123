"""The interface of a model. Pricers, the calibrator and the simulator know no particular model.

A model describes x = ln(S_t/F(t)), so rates and dividends stay in the market.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from engine.errors import Invalid
from engine.models.stepping import Stepper
from engine.numerics.arrays import Complexes, Floats
from engine.surfaces.surface import Surface


class Range(NamedTuple):
    """A parameter's default bounds in a calibration. The search moves in asinh(value/unit)."""

    low: float
    high: float
    unit: float


@dataclass(frozen=True)
class Model:
    """The base of every model: a frozen dataclass whose fields are its parameters.

    The API shows users the first paragraph of each model's docstring.
    """

    name: ClassVar[str]
    diffuses: ClassVar[bool] = True
    """Whether its small moves are Brownian, so that a bridge can stand in for them."""
    has_own_smile: ClassVar[bool] = False
    """Whether its parameters give a smile, which then moves with the spot. If not, it is flat or uses the surface."""

    @classmethod
    def parameter_names(cls) -> tuple[str, ...]:
        """The parameters' names in field order, as users spell them."""
        return tuple(field.name.rstrip("_") for field in fields(cls))

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters' values, by name."""
        return {field.name.rstrip("_"): getattr(self, field.name) for field in fields(self)}

    def with_parameters(self, values: dict[str, float]) -> Self:
        """A copy with these parameters replaced."""
        return type(self)(*(self.parameters | values).values())

    def stepper_on(self, surface: Surface, times: Floats) -> Stepper | None:
        """The Monte Carlo stepper of a model that is fitted to a surface. None means use the surface's local vol."""
        return None

    def steps_per_year(self) -> float:
        """The default number of Monte Carlo steps a year; zero where steps of any length are exact."""
        return 0.0

    def within(self, name: str, low: float, high: float, above: bool = False) -> None:
        """Require low <= value <= high, or low < value if `above`."""
        value = getattr(self, name)
        if not (low < value <= high or (value == low and not above)):
            self.require(False, f"{low:g} {'<' if above else '<='} {name.rstrip('_')} <= {high:g}", name.rstrip("_"))

    def require(self, holds: bool, condition: str, *parameter: str) -> None:
        """Raise `Invalid`, quoting `condition` and every parameter's value, unless it `holds`."""
        if not holds:
            values = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
            raise Invalid(f"{self.name} needs {condition}; given {values}", *parameter)


@dataclass(frozen=True)
class FourierModel(Model, ABC):
    """A model with a known moment function. Its constructor refuses parameters outside its region."""

    has_own_smile: ClassVar[bool] = True
    ranges: ClassVar[dict[str, Range]]
    bridges_exactly: ClassVar[bool] = False
    """Whether the bridge to a barrier is exact over a step of any length."""
    level: ClassVar[tuple[str, ...]]
    """The parameters that set the level of vol, which vega scales together."""

    @abstractmethod
    def exponent(self, z: Complexes, t: Floats) -> Complexes:
        """ln E exp(z x_t) on vectors of one length, continued analytically off the real axis."""

    @abstractmethod
    def moments(self, time: float) -> tuple[float, float]:
        """The real z between which the exponent is finite."""

    @abstractmethod
    def bound(self, z: Complexes, t: Floats) -> Floats:
        """An upper bound on the exponent's real part that does not oscillate; infinite at a real z
        outside the moments. Grids are sized from it."""

    @classmethod
    @abstractmethod
    def starting_box(cls, vol: float) -> dict[str, tuple[float, float]]:
        """Where calibrations start, for a market with about this vol."""

    @classmethod
    def margins(cls, values: Floats) -> dict[str, float]:
        """Conditions that tie parameters together, each as a number that must stay positive."""
        return {}

    def centre(self, time: float) -> float:
        """Where the density may be infinite: the drift of a process that only jumps."""
        return 0.0

    def centred(self, z: Complexes, t: Floats) -> Complexes:
        """The exponent of x less its centre, with no cancellation however large z is."""
        return self.exponent(z, t)

    def mixture(self, time: float) -> list[tuple[float, float, "FourierModel"]]:
        """The weight, shift of x and model of each smoother distribution that this one is a mixture of, if any."""
        return []

    def waiting_exponent(self, z: Complexes, t: Floats, waits: Floats, in_shares: bool) -> Complexes:
        """What the exponent gains if its period starts after a wait, and paths are weighted by the price then if
        `in_shares`. It is nothing where returns are independent."""
        return np.zeros(z.size, complex)

    def variation(self, start: float, end: float, variance: float) -> float:
        """The mean quadratic variation of x over a period in which x has this variance."""
        return variance

    def require_margins(self) -> None:
        """Refuse parameters that break any condition in `margins`."""
        for condition, margin in self.margins(np.array(list(self.parameters.values()))).items():
            self.require(margin > 0, condition)

    def gradient(self, z: Complexes, t: Floats) -> Complexes:
        """Rows: the exponent, then its derivative by each parameter, here by differences."""
        rows = [self.exponent(z, t)]
        for name, value in self.parameters.items():
            step, slope = 1e-7 * max(abs(value), 10 * self.ranges[name].unit), np.zeros(z.size, complex)
            for moved in (value + step, value - step):
                with suppress(Invalid):
                    slope = (self.with_parameters({name: moved}).exponent(z, t) - rows[0]) / (moved - value)
                    break
            rows.append(slope)
        return np.array(rows)

    def scaled(self, factor: float) -> Self:
        """A copy with each of the `level` parameters multiplied by `factor`."""
        return replace(self, **{name: factor * getattr(self, name) for name in self.level})

    def stepper(self, times: Floats) -> Stepper | None:
        """The Monte Carlo stepper over these times, from zero.

        None leaves it to the simulator to invert the increments' distribution.
        """
        return None
