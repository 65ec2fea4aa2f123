"""Trades that are scripts: one as it is written, and those that expand to one."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from engine.dates.frequencies import Frequency
from engine.dates.timeline import When
from engine.errors import Invalid, Unsupported, require_length
from engine.instruments.base import Contract
from engine.instruments.scripts import named
from engine.instruments.scripts.contract import THE_PRICE
from engine.instruments.scripts.program import Program
from engine.instruments.scripts.text import Event, Formula, ScriptText
from engine.market import Market
from engine.pricing.montecarlo.scripts.replay import what_is_left
from engine.trades.script_dates import occurrences_of, with_open_days
from engine.trades.trade import Trade

Fixings = Sequence[When] | int | Frequency


@dataclass(frozen=True, kw_only=True)
class ScriptedTrade(Trade):
    """A trade whose life cycle is its script, replayed on the history. `expiry` is needed unless dates are listed."""

    expiry: When | None = None

    @abstractmethod
    def text(self, assets: Sequence[str]) -> ScriptText:
        """The script, for assets of these names."""

    def text_on(self, markets: Mapping[str, Market]) -> ScriptText:
        """The script, with its frequencies as dates on the first market's calendar."""
        return with_open_days(self.text(list(markets)), next(iter(markets.values())))

    def resolve(self, market: Market) -> Contract:
        return self.resolve_on({THE_PRICE: market})

    def resolve_on(self, markets: Mapping[str, Market]) -> Contract:
        """Replay the script on the assets' histories. The first market gives the calendar and the discounting."""
        text = self.text_on(markets)
        program = Program.of(text, list(markets))
        return what_is_left(text, program, occurrences_of(text, markets), markets, self.notional)

    def _terms_but(self, *names: str) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("notional", *names)}


@dataclass(frozen=True, kw_only=True)
class ScriptTrade(ScriptedTrade):
    """Dated events that set, pay and stop. `let` names expressions, and `state` starts the path's variables."""

    events: Sequence[Event]
    let: Mapping[str, Formula] = field(default_factory=dict)
    state: Mapping[str, float] = field(default_factory=dict)

    def text(self, assets: Sequence[str]) -> ScriptText:
        return ScriptText(self.events, self.let, self.state, self.expiry)


@dataclass(frozen=True, kw_only=True)
class AutocallableTrade(ScriptedTrade):
    """An autocallable note on the price over `initial`, or on the worst such ratio. Levels are in that ratio."""

    dates: Fixings
    initial: float | Sequence[float] | Mapping[str, float]
    coupon: float
    coupon_level: float = 0.0
    memory: bool = False
    call_dates: Sequence[When] | None = None
    call_level: float | Sequence[float] = 1.0
    knock_in_level: float = 0.0
    knock_in_dates: Fixings | None = None

    def text(self, assets: Sequence[str]) -> ScriptText:
        return named.autocallable(initial=self._initial_prices(assets), **self._terms_but("initial"))

    def _initial_prices(self, assets: Sequence[str]) -> Mapping[str, float]:
        if isinstance(self.initial, Mapping):
            if set(self.initial) != set(assets):
                raise Invalid(f"must name each asset, and no other: {', '.join(assets)}", "initial")
            return self.initial
        if isinstance(self.initial, Sequence):
            require_length(self.initial, len(assets), "assets", "initial")
            return dict(zip(assets, self.initial, strict=True))
        return dict.fromkeys(assets, self.initial)


@dataclass(frozen=True, kw_only=True)
class TarfTrade(ScriptedTrade):
    """A target redemption forward: it pays each fixing's gain or loss until the gains add up to the target."""

    fixings: Fixings
    strike: float
    side: Literal["buy", "sell"]
    target: float
    leverage: float = 1.0
    last_payment: named.LastPayment = "full"

    def text(self, assets: Sequence[str]) -> ScriptText:
        _require_one_asset(assets)
        return named.tarf(buys=self.side == "buy", **self._terms_but("side"))


@dataclass(frozen=True, kw_only=True)
class AccumulatorTrade(ScriptedTrade):
    """Pays the price less the strike at each fixing. A fixing at or above the barrier pays nothing, and ends it."""

    fixings: Fixings
    strike: float
    barrier: float
    leverage: float = 1.0

    def text(self, assets: Sequence[str]) -> ScriptText:
        _require_one_asset(assets)
        return named.accumulator(**self._terms_but())


def _require_one_asset(assets: Sequence[str]) -> None:
    if list(assets) != [THE_PRICE]:
        raise Unsupported("this instrument is on one snapshot; give that in place of assets, or a script", "type")
