"""Trades that are scripts: one as it is written, and those that expand to one."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any, ClassVar, Literal, Self

from engine.dates.frequencies import Frequency
from engine.dates.timeline import When
from engine.errors import Invalid, Unsupported, require_length
from engine.instruments.base import Contract
from engine.instruments.expression import with_names_scaled
from engine.instruments.scripts import named
from engine.instruments.scripts.contract import THE_PRICE
from engine.instruments.scripts.program import Program
from engine.instruments.scripts.text import Action, Event, Formula, Pay, ScriptText, Set, Stop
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

    def remaining(self, market: Market) -> Contract:
        return self._replayed({THE_PRICE: market})

    def resolve_on(self, markets: Mapping[str, Market]) -> Contract:
        """Replay the script on the assets' histories. The first market gives the calendar and the discounting."""
        trade = self
        for asset, market in markets.items():
            if (ratio := self.split_ratio(market)) != 1:
                trade = trade.after_split_of(asset, ratio, list(markets))
        return trade._replayed(markets)

    def after_split(self, ratio: float) -> Self:
        return self.after_split_of(THE_PRICE, ratio, [THE_PRICE])

    def after_split_of(self, asset: str, ratio: float, assets: Sequence[str]) -> Self:
        """The trade that is worth the same once each share of one of its `assets` has become `ratio` shares."""
        return super().after_split(ratio)

    def _replayed(self, markets: Mapping[str, Market]) -> Contract:
        text = self.text_on(markets)
        program = Program.of(text, list(markets))
        return what_is_left(text, program, occurrences_of(text, markets), markets, self.notional)

    def _terms_but(self, *names: str) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("notional", "dealt", *names)}


@dataclass(frozen=True, kw_only=True)
class ScriptTrade(ScriptedTrade):
    """Dated events that set, pay and stop. `let` names expressions, and `state` starts the path's variables."""

    events: Sequence[Event]
    let: Mapping[str, Formula] = field(default_factory=dict)
    state: Mapping[str, float] = field(default_factory=dict)

    def text(self, assets: Sequence[str]) -> ScriptText:
        return ScriptText(self.events, self.let, self.state, self.expiry)

    def moments(self) -> Iterator[date]:
        yield from super().moments()
        for event in self.events:
            if isinstance(event.dates, list | tuple):
                yield from (when for when in event.dates if isinstance(when, date))

    def after_split_of(self, asset: str, ratio: float, assets: Sequence[str]) -> Self:
        """The script goes on reading the price of one share as it was before the split."""
        own_names = {*self.let, *self.state, *(name for event in self.events for name in event.columns)}
        spellings = {asset, "s"} - own_names if asset == THE_PRICE else {asset}

        def scaled(formula: Any) -> Any:
            return with_names_scaled(formula, spellings, ratio) if isinstance(formula, str) else formula

        def scaled_action(action: Action) -> Action:
            if isinstance(action, Set):
                return Set(action.name, scaled(action.to), scaled(action.condition))
            if isinstance(action, Pay):
                return Pay(scaled(action.amount), scaled(action.condition))
            return Stop(scaled(action.condition))

        events = [replace(event, actions=list(map(scaled_action, event.actions))) for event in self.events]
        return replace(self, events=events, let={name: scaled(formula) for name, formula in self.let.items()})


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

    def after_split_of(self, asset: str, ratio: float, assets: Sequence[str]) -> Self:
        initial = dict(self._initial_prices(assets))
        initial[asset] /= ratio
        return replace(self, initial=initial)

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

    price_terms: ClassVar[tuple[str, ...]] = ("strike", "target")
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

    price_terms: ClassVar[tuple[str, ...]] = ("strike", "barrier")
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
