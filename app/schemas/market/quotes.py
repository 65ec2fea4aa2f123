"""The schemas of option quotes: a flat vol, delta and strike grids, FX broker quotes and chains."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, PlainSerializer, WrapValidator

from app import limits
from app.schemas.common import (
    ConventionIn,
    DeltaIn,
    Input,
    Json,
    Price,
    Right,
    Time,
    Vol,
    between,
    read_times,
    resolve_times,
    write_time,
    write_times,
)
from engine import limits as engine_limits
from engine.curves.carry import Carry
from engine.dates.timeline import Expiry, Timeline, When
from engine.errors import EngineError, Invalid, Limit, require_length
from engine.numerics.arrays import Floats
from engine.quotes.broker import Wing, broker_quotes
from engine.quotes.chain import Chain
from engine.quotes.delta_grid import delta_grid_quotes
from engine.quotes.sheet import StrangleType
from engine.quotes.strike_grid import StrikeType, strike_grid_quotes
from engine.quotes.table import Quotes
from engine.trades.trade import SIGNS

EXPIRIES = between(1, engine_limits.EXPIRIES)
ROWS = between(1, limits.QUOTES)
Premiums = Annotated[list[Annotated[float, Field(ge=0, le=1e15)] | None], ROWS]
Vols = Annotated[list[Annotated[float, Field(ge=0, le=1000)] | None], ROWS]
_FORMS = (("bids", "asks"), ("prices",), ("vols",), ("bid_vols", "ask_vols"))
_QUOTED = [name for form in _FORMS for name in form]
Spread = Annotated[float, Field(ge=-engine_limits.VOL, le=engine_limits.VOL)]


def _require_grid(vols: Sequence[Sequence[object]], rows: int, columns: int, across: str) -> None:
    if rows * columns > limits.QUOTES:
        raise Limit(f"a snapshot holds at most {limits.QUOTES} quotes", "vols")
    require_length(vols, rows, "expiries", "vols")
    for index, row in enumerate(vols):
        require_length(row, columns, across, "vols", index)


def _labels(expiries: Sequence[When]) -> list[str]:
    """The expiries as the snapshot's input spells them, with whole years written without a decimal point."""
    return [str(write_time(when)).removesuffix(".0") for when in expiries]


class FlatQuotes(Input):
    """One decimal vol for every strike and expiry."""

    type: Literal["flat"]
    vol: Vol


class DeltaGrid(Input):
    """Decimal implied vols by expiry and delta."""

    type: Literal["delta_grid"]
    expiries: Annotated[list[Time], EXPIRIES]
    deltas: Annotated[list[DeltaIn], between(1, limits.DELTAS)]
    vols: Annotated[list[Annotated[list[Vol], between(1, limits.DELTAS)]], EXPIRIES]
    """vols[expiry][delta]."""
    convention: ConventionIn

    def to_engine(self, carry: Carry) -> Quotes:
        """The engine's quotes, with each delta converted to a strike."""
        _require_grid(self.vols, len(self.expiries), len(self.deltas), "deltas")
        for index, delta in enumerate(self.deltas):
            if self.deltas.index(delta) != index:
                raise Invalid(f"the delta {delta} appears twice", "deltas", index)
        expiries = resolve_times(carry.timeline, self.expiries, "expiries")
        convention = self.convention.to_engine(carry.timeline)
        return delta_grid_quotes(carry, expiries, self.deltas, self.vols, convention, _labels(self.expiries))


class StrikeGrid(Input):
    """Decimal implied vols by expiry and strike."""

    type: Literal["strike_grid"]
    expiries: Annotated[list[Time], EXPIRIES]
    strikes: Annotated[list[Price], between(1, limits.PILLARS)]
    vols: Annotated[list[Annotated[list[Vol | None], between(1, limits.PILLARS)]], EXPIRIES]
    """vols[expiry][strike], null where missing."""
    strike_type: StrikeType = "absolute"

    def to_engine(self, carry: Carry) -> Quotes:
        """The engine's quotes for this grid."""
        _require_grid(self.vols, len(self.expiries), len(self.strikes), "strikes")
        expiries = resolve_times(carry.timeline, self.expiries, "expiries")
        return strike_grid_quotes(carry, expiries, self.strikes, self.vols, self.strike_type)


class WingIn(Input):
    """The risk reversals and strangles at one delta, in decimal vol."""

    delta: float = Field(gt=1e-6, lt=0.5)
    risk_reversals: Annotated[list[Spread], EXPIRIES]
    """Call vol less put vol, by expiry."""
    strangles: Annotated[list[Spread], EXPIRIES]
    """The strangle's spread over the at-the-money vol, by expiry."""


class FxBroker(Input):
    """FX broker quotes by expiry: at-the-money vols, risk reversals and strangles."""

    type: Literal["fx_broker"]
    expiries: Annotated[list[Time], EXPIRIES]
    atm: Annotated[list[Vol], EXPIRIES]
    wings: Annotated[list[WingIn], between(0, limits.WINGS)]
    strangle_type: StrangleType
    """`market`: a broker's single-vol strangle. `smile`: the mean of the two wing vols."""
    convention: ConventionIn

    def to_engine(self, carry: Carry) -> Quotes:
        """The engine's quotes, converted to vols at strikes."""
        count, deltas = len(self.expiries), [wing.delta for wing in self.wings]
        require_length(self.atm, count, "expiries", "atm")
        for index, wing in enumerate(self.wings):
            require_length(wing.risk_reversals, count, "expiries", "wings", index, "risk_reversals")
            require_length(wing.strangles, count, "expiries", "wings", index, "strangles")
            if deltas.index(wing.delta) != index:
                raise Invalid(f"the delta {wing.delta:g} appears twice", "wings", index, "delta")
        expiries = resolve_times(carry.timeline, self.expiries, "expiries")
        wings = [Wing(wing.delta, wing.risk_reversals, wing.strangles) for wing in self.wings]
        convention = self.convention.to_engine(carry.timeline)
        return broker_quotes(carry, expiries, self.atm, wings, self.strangle_type, convention, _labels(self.expiries))


class ChainIn(Input):
    """An option chain in columns of equal length.

    Give `bids` with `asks`, or `prices`, or `vols`, or `bid_vols` with `ask_vols`.

    A number that is missing is null. A row that cannot be used is kept and listed with its reason.
    """

    type: Literal["chain"]
    expiries: Annotated[list[Time], ROWS, WrapValidator(read_times), PlainSerializer(write_times)]
    strikes: Annotated[list[Price], ROWS]
    rights: Annotated[list[Right], ROWS] | None = None
    """Each row's right, needed with prices. Vols without rights are taken as out of the money."""
    bids: Premiums | None = None
    asks: Premiums | None = None
    prices: Premiums | None = None
    vols: Vols | None = None
    bid_vols: Vols | None = None
    ask_vols: Vols | None = None
    exercise: Literal["european", "american"] = "european"
    """Early exercise is taken out of American prices. Vols are used as they are."""
    premium: Literal["cash", "asset"] = "cash"
    """`asset`: in coin, so that a price times the forward is the undiscounted price."""

    def document(self) -> Json:
        """The chain as JSON without defaults. It avoids `model_dump`, which would visit each number."""
        given = {name: value for name, value in self if value != ChainIn.model_fields[name].default}
        return given | {"expiries": write_times(self.expiries)}

    def to_chain(self, timeline: Timeline) -> Chain:
        """The engine's chain, with its columns checked and its expiries resolved."""
        given = tuple(name for name in _QUOTED if getattr(self, name) is not None)
        if given not in _FORMS:
            raise Invalid("give bids with asks, or prices, or vols, or bid_vols with ask_vols", *given[:1])
        in_vols = given[0].endswith("vols")
        if self.rights is None and not in_vols:
            raise Invalid("is required with prices", "rights")
        if in_vols and (self.premium, self.exercise) != ("cash", "european"):
            field = "premium" if self.premium != "cash" else "exercise"
            raise Invalid("describes prices, and has no effect on vols; leave it out", field)
        for name in ("strikes", *given, *(["rights"] if self.rights else [])):
            require_length(getattr(self, name), len(self.expiries), "expiries", name)
        times, expiries = self._resolve(timeline)
        signs = np.fromiter(map(SIGNS.__getitem__, self.rights), float) if self.rights else np.zeros(times.size)
        sides = [np.array(getattr(self, name), float) for name in given]
        return Chain(
            times,
            expiries,
            np.array(self.strikes),
            signs,
            bids=sides[0],
            asks=sides[-1],
            in_vols=in_vols,
            american=self.exercise == "american",
            in_asset=self.premium == "asset",
        )

    def _resolve(self, timeline: Timeline) -> tuple[Floats, dict[float, Expiry]]:
        times: dict[When, float] = {}
        expiries = {}
        for when in dict.fromkeys(self.expiries):
            if isinstance(when, date) and timeline.time_to(when) <= 0:
                times[when] = timeline.time_to(when)
                continue
            try:
                expiry = timeline.expiry(when)
            except EngineError as error:
                error.loc = ("expiries", self.expiries.index(when))
                raise
            times[when] = expiry.time
            if expiry.time > 1e-9:
                expiries[expiry.time] = expiry
            if len(expiries) > engine_limits.EXPIRIES:
                raise Limit(f"a snapshot holds at most {engine_limits.EXPIRIES} expiries", "expiries")
        return np.fromiter(map(times.__getitem__, self.expiries), float, len(self.expiries)), expiries


class DeltaGridChange(DeltaGrid):
    """The changed or new vols of a delta grid, in a tick."""

    convention: ConventionIn | None = None  # type: ignore[assignment]
    """Default: the base's."""


class FxBrokerChange(FxBroker):
    """The changed or new FX broker quotes, in a tick."""

    wings: Annotated[list[WingIn], between(0, limits.WINGS)] = []
    strangle_type: StrangleType | None = None  # type: ignore[assignment]
    """Default: the base's."""
    convention: ConventionIn | None = None  # type: ignore[assignment]
    """Default: the base's."""


QuotesIn = Annotated[FlatQuotes | DeltaGrid | FxBroker | StrikeGrid | ChainIn, Field(discriminator="type")]
ChangedQuotesIn = Annotated[
    FlatQuotes | DeltaGridChange | FxBrokerChange | StrikeGrid | ChainIn, Field(discriminator="type")
]
