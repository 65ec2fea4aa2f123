"""Questions about a snapshot's curves and surface."""

import math
from dataclasses import asdict
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from app import limits
from app.schemas.common import (
    AboutSnapshot,
    ConventionIn,
    ConventionOut,
    DeltaIn,
    Input,
    Json,
    Strike,
    Time,
    Vol,
    between,
    convention_json,
    example,
    finite,
    resolve_times,
    warnings_json,
)
from app.schemas.methods import DupireIn
from app.schemas.models import ModelIn
from engine import limits as engine_limits
from engine.black.formula import log_moneyness, log_moneynesses
from engine.curves.carry import Forward
from engine.dates.timeline import Expiry
from engine.errors import Invalid, Limit, Notice, Unsupported, at
from engine.market import Market
from engine.models.local_vol import LocalVol
from engine.numerics.arrays import Floats
from engine.pricing.distribution import distribution, mass_and_mean, span, strikes_over_mass
from engine.pricing.european import law_of
from engine.pricing.methods import Dupire
from engine.pricing.pde.forward import dupire_laws
from engine.quotes.delta_grid import naming, strike_at_vol
from engine.quotes.strike_grid import StrikeType, strike_unit
from engine.surfaces.law import SmileLaw
from engine.surfaces.local_vol import Clipping, by_dupire, by_finite_differences

Strikes = Annotated[list[Strike], between(1, limits.POINTS)]
_NEGATIVE = Notice("negative_density", "the density is negative in places: the surface holds butterfly arbitrage")


class ForwardsIn(Input):
    model_config = example({"expiries": ["1W", "3M", 1]})
    expiries: Annotated[list[Time], between(1, limits.POINTS)]

    @property
    def light(self) -> bool:
        return len(self.expiries) <= 32

    def answer(self, market: Market) -> Json:
        timeline = market.carry.timeline
        expiries = resolve_times(timeline, self.expiries, "expiries")
        forwards = _forwards(market, expiries)
        answer: Json = {
            "times": [each.time for each in forwards],
            "forwards": [each.price for each in forwards],
            "discount_factors": [each.discount for each in forwards],
        }
        if timeline.settlement.has_calendar:
            answer["spot_date"] = timeline.spot_date
            answer["expiry_dates"] = [each.expiry_date for each in expiries]
            answer["delivery_dates"] = [each.delivery_date for each in expiries]
        return answer


class ForwardsOut(AboutSnapshot):
    times: list[float]
    forwards: list[float]
    discount_factors: list[float]
    """From delivery to `as_of`."""
    spot_date: str | None = None
    expiry_dates: list[str] | None = None
    delivery_dates: list[str] | None = None


class AtExpiry(Input):
    expiry: Time

    def resolve(self, market: Market) -> tuple[Expiry, Forward]:
        with at("expiry"):
            expiry = market.expiry(self.expiry)
            return expiry, market.forward(expiry)


class AtExpiryOut(AboutSnapshot):
    time: float
    forward: float
    strikes: list[float]


class StrikesIn(AtExpiry):
    model_config = example({"expiry": "6M", "deltas": [-0.25, "atm", 0.25]})
    deltas: Annotated[list[DeltaIn], between(1, limits.DELTAS)]
    convention: ConventionIn | None = None
    """Default: the snapshot's."""
    vol: Vol | None = None
    """Default: strike and vol are solved together on the smile."""

    @property
    def light(self) -> bool:
        return len(self.deltas) <= 5

    def answer(self, market: Market) -> Json:
        expiry, forward = self.resolve(market)
        convention = market.delta_convention(
            self.convention.to_engine(market.carry.timeline) if self.convention else None
        )
        with at("expiry"):
            surface = market.surface_to(expiry.time) if self.vol is None else None
        strikes = []
        for index, delta in enumerate(self.deltas):
            with at("deltas", index), naming(expiry):
                if self.vol is None:
                    strikes.append(market.strike(delta, expiry, convention))
                else:
                    strikes.append(strike_at_vol(delta, self.vol, market.spot, forward, convention))
        vols = [
            surface.vol(log_moneyness(each, forward.price), expiry.time) if surface else self.vol for each in strikes
        ]
        resolved = convention_json(convention, expiry.time)
        return {
            "time": expiry.time,
            "forward": forward.price,
            "strikes": strikes,
            "vols": vols,
            "convention": resolved,
        }


class StrikesOut(AtExpiryOut):
    vols: list[float]
    convention: ConventionOut
    """As in force at this expiry."""


class VolsIn(AtExpiry):
    model_config = example({"expiry": "6M", "strikes": [0.9, 1, 1.1], "strike_type": "forward_moneyness"})
    strikes: Strikes
    strike_type: StrikeType = "absolute"

    @property
    def light(self) -> bool:
        return len(self.strikes) <= 200

    def answer(self, market: Market) -> Json:
        _, forward = self.resolve(market)
        strikes = np.array(self.strikes) * strike_unit(self.strike_type, market.spot, forward.price)
        k = log_moneynesses(strikes, forward.price)
        answer = {
            "time": forward.time,
            "forward": forward.price,
            "strikes": strikes,
            "extrapolated": market.extrapolated(k, forward.time),
        }
        with at("expiry"):
            return answer | self.values(market, k, forward)

    def values(self, market: Market, k: Floats, forward: Forward) -> Json:
        return {"vols": finite(market.surface_to(forward.time).vols(k, forward.time), "a vol")}


class VolsOut(AtExpiryOut):
    vols: list[float]
    extrapolated: list[bool]
    """Whether each point lies outside the quotes, in strike or in time."""


class LocalVolsIn(VolsIn):
    method: Literal["dupire", "finite_difference"] = "dupire"
    """From analytic derivatives, or by Andersen and Brotherton-Ratcliffe's fit of the discrete scheme."""
    dx: float | None = Field(None, ge=1e-6, le=1)
    """For `finite_difference`: the mesh in log strike. Default: a hundredth of a deviation, or less."""
    dt: float | None = Field(None, ge=1e-9, le=10)

    def values(self, market: Market, k: Floats, forward: Forward) -> Json:
        surface, clipping = market.surface_to(forward.time), Clipping()
        if self.method == "dupire":
            vols = by_dupire(surface, k, forward.time, clipping)
        else:
            vols = by_finite_differences(surface, k, forward.time, clipping, self.dx, self.dt)
        return {"vols": vols, "method": self.method, **asdict(clipping), "warnings": warnings_json(clipping.notices)}

    def answer(self, market: Market) -> Json:
        if self.method == "dupire" and (self.dx or self.dt):
            raise Invalid("is a setting of the finite_difference method only", "dx" if self.dx else "dt")
        return super().answer(market)


class LocalVolsOut(VolsOut):
    method: str
    floored: int
    """How many of the vols had to be raised to 1% of the at-the-money vol."""
    capped: int
    """How many had to be lowered to 30 times it."""


class DensityIn(AtExpiry):
    model_config = example({"expiry": "1Y"})
    strikes: Strikes | None = None
    """Default: a grid over the mass."""
    model: ModelIn | None = None
    method: DupireIn | None = None
    """From the forward equation on this mesh, as is the default under `local_vol`."""

    @property
    def light(self) -> bool:
        return False

    def answer(self, market: Market) -> Json:
        _, forward = self.resolve(market)
        model, notices = self.model.to_engine() if self.model else None, list[Notice]()
        law = law_of(market, model, forward.time)
        if self.method or isinstance(model, LocalVol):
            if not isinstance(law, SmileLaw):
                raise Unsupported("dupire gives densities under black and local_vol only", "method")
            method = Dupire(**self.method.model_dump(exclude={"type"})) if self.method else Dupire()
            laws, clipped = dupire_laws(law.surface, np.array([forward.time]), method)
            law, notices = laws[0], list(clipped)
        strikes = strikes_over_mass(law, forward.price) if self.strikes is None else np.array(self.strikes)
        pdf, cdf = distribution(law, forward.price, strikes)
        mass, mean = mass_and_mean(law, forward.price)
        return {
            "time": forward.time,
            "forward": forward.price,
            "strikes": strikes,
            "pdf": finite(pdf, "the density"),
            "cdf": finite(cdf, "the distribution"),
            "mass": mass,
            "mean": mean,
            "warnings": warnings_json([*notices, _NEGATIVE] if pdf.min() < 0 else notices),
        }


class DensityOut(AtExpiryOut):
    pdf: list[float]
    cdf: list[float]
    mass: float
    """Over all prices, not only the strikes shown."""
    mean: float


Quantity = Literal["vol", "total_variance", "local_vol", "pdf"]


class GridIn(Input):
    model_config = example({"quantity": "vol"})
    quantity: Quantity = "vol"
    expiries: Annotated[list[Time], between(1, 4 * engine_limits.EXPIRIES)] | None = None
    """Default: 25 times up to the last quoted expiry, closer together at the short end."""
    strikes: Strikes | None = None
    """Default: 61 strikes over the bulk of the last expiry's distribution."""
    strike_type: StrikeType = "absolute"

    @property
    def light(self) -> bool:
        return False

    def answer(self, market: Market) -> Json:
        times = self.expiries or _plotting_times(market)
        forwards = _forwards(market, resolve_times(market.carry.timeline, times, "expiries"))
        units = [strike_unit(self.strike_type, market.spot, forward.price) for forward in forwards]
        if self.strikes is None:
            last = max(range(len(forwards)), key=lambda row: forwards[row].time)
            low, high = span(law_of(market, None, max(forwards[last].time, 1e-4)), 0.05)
            strikes = np.exp(np.linspace(low, high, 61)) * forwards[last].price / units[last]
        else:
            strikes = np.array(self.strikes)
        if strikes.size * len(forwards) > limits.GRID_CELLS:
            raise Limit(f"a grid has at most {limits.GRID_CELLS} cells", "strikes")
        rows, notices, clipping = [], list[Notice](), Clipping()
        for index, (forward, unit) in enumerate(zip(forwards, units, strict=True)):
            with at("expiries", index):
                rows.append(self._row(market, forward, strikes * unit, notices, clipping))
        return {
            "quantity": self.quantity,
            "times": [forward.time for forward in forwards],
            "forwards": [forward.price for forward in forwards],
            "strikes": strikes,
            "strike_type": self.strike_type,
            "values": finite(np.array(rows), f"the {self.quantity}"),
            "warnings": warnings_json([*notices, *clipping.notices]),
        }

    def _row(
        self, market: Market, forward: Forward, strikes: Floats, notices: list[Notice], clipping: Clipping
    ) -> Floats:
        time, k = forward.time, log_moneynesses(strikes, forward.price)
        if self.quantity == "pdf":
            pdf = distribution(law_of(market, None, time), forward.price, strikes).pdf
            notices += [_NEGATIVE] if pdf.min() < 0 else []
            return pdf
        if self.quantity == "local_vol":
            return by_dupire(market.surface_to(time), k, time, clipping)
        vols = market.surface_to(time).vols(k, time)
        return vols if self.quantity == "vol" else vols**2 * time


class GridOut(AboutSnapshot):
    quantity: Quantity
    times: list[float]
    forwards: list[float]
    strikes: list[float]
    """In the units of `strike_type`."""
    strike_type: StrikeType
    values: list[list[float]]
    """values[time][strike]."""


def _forwards(market: Market, expiries: list[Expiry]) -> list[Forward]:
    forwards = []
    for index, expiry in enumerate(expiries):
        with at("expiries", index):
            forwards.append(market.forward(expiry))
    return forwards


def _plotting_times(market: Market) -> list[float]:
    quoted, carry = market.surface_to(0.0).expiries, market.carry
    last = (
        float(quoted[-1]) if quoted.size else min(2.0, carry.discount_curve.reach * 0.9, carry.yield_curve.reach * 0.9)
    )
    first = max(float(quoted[0]), last / 100) if quoted.size > 1 else last / 12
    return [*(np.linspace(math.sqrt(first), math.sqrt(last), 25)[:-1] ** 2).tolist(), last]
