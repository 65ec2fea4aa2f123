"""Finds the currency of each of a book's underlyings, and the rate of each currency, from the stored snapshots."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import NamedTuple

import orjson

from app.api.books.requests import InOneCurrency, PinnedReporting
from app.ingest.findings import listed
from app.schemas.common import Json, read_moment, warnings_json
from app.store.book_outline import UNNAMED, Outline
from app.store.stores import Stores
from engine.currencies import (
    COINS,
    DOLLAR,
    FxRate,
    Pair,
    base_currency,
    find_rate,
    stated_currency,
    without_separators,
)
from engine.dates.timeline import day_of
from engine.errors import Invalid, Notice
from engine.portfolio.reporting import Exposure, Reporting

_ROUNDED = 1e-3  # by which a rate and its inverse may differ, as they are quoted
_STALE_DAYS = 4  # a long weekend


class SnapshotFacts(NamedTuple):
    """What reporting needs of a snapshot. Reading it builds no market."""

    currency: str | None
    """The currency that it states, or that its name implies."""
    day: date
    spot: float | None
    """Given only for a pair or a coin."""


def reporting_currency(request: InOneCurrency, outline: Outline) -> str | None:
    """The request's currency, or else the book's. Refuses the fields that have no effect without one."""
    currency = request.currency or outline.currency
    for field in ("group_by", "fx_rates", "from_fx_rates"):
        if currency is None and getattr(request, field, None):
            raise Invalid("needs a reporting currency; give `currency` here or in the book", field)
    return currency


class Currencies:
    """Works out the reporting of one book. It remembers the snapshots of its last answer, for a feed's next."""

    def __init__(self, stores: Stores, outline: Outline, currency: str) -> None:
        self.stores, self.currency, self.underlyings = stores, currency, outline.underlyings
        if outline.payment_currencies is None:
            outline = outline.emptied().with_positions(orjson.loads(stores.books.positions(outline.id)))
        self.payment_currencies = outline.payment_currencies or []
        if UNNAMED in self.payment_currencies:
            raise Invalid("a quanto in this book does not name its `currency`, so it cannot be converted", "currency")
        self._facts: dict[str, SnapshotFacts] = {}

    def pinned(self, snapshots: Mapping[str, str], fx_rates: Mapping[str, float]) -> PinnedReporting:
        """The currencies and the rates on these snapshots. Raises `MissingRate` if a rate cannot be found."""
        self._facts = {each: self._facts.get(each) or self.read(name, each) for name, each in snapshots.items()}
        facts = {name: self._facts[snapshot_id] for name, snapshot_id in snapshots.items()}
        own = {name: facts[name] for name in self.underlyings if name in facts}
        currencies = {name: each.currency or self.assumed(name) for name, each in own.items()}
        finder = _RateFinder(self, snapshots, facts, fx_rates)
        needed = dict.fromkeys([self.currency, *currencies.values(), *self.payment_currencies])
        rates = {each: find_rate(Pair(each, self.currency), [finder.given, finder.from_snapshot]) for each in needed}
        today = max((each.day for each in own.values()), default=None)
        notices = self._assumed_warnings(own) + finder.stale_warnings(today)
        return PinnedReporting(
            currency=self.currency,
            currencies=currencies,
            rates={each: rate.value for each, rate in rates.items()},
            powers={each: dict(rate.powers) for each, rate in rates.items()},
            spots={name: each.spot for name, each in own.items() if each.spot},
            snapshots={name: snapshot_id for name, (snapshot_id, _) in finder.used.items()},
            warnings=warnings_json(notices),
        )

    def read(self, underlying: str, snapshot_id: str) -> SnapshotFacts:
        """The facts of one snapshot, from its record."""
        field = self.stores.snapshots.field
        as_of = read_moment(field(snapshot_id, "as_of", deleted_too=True))
        currency = stated_currency(underlying, field(snapshot_id, "currency", deleted_too=True))
        spot = self.stores.markets.spot(snapshot_id) if base_currency(underlying) else None
        return SnapshotFacts(currency, day_of(as_of), spot)

    def assumed(self, underlying: str) -> str:
        """The currency of an underlying that states none: the reporting one, unless both are coins."""
        return DOLLAR if self.currency in COINS and base_currency(underlying) else self.currency

    def _assumed_warnings(self, facts: Mapping[str, SnapshotFacts]) -> list[Notice]:
        by_currency: dict[str, list[str]] = {}
        for name in (name for name, each in facts.items() if each.currency is None):
            by_currency.setdefault(self.assumed(name), []).append(name)
        return [
            Notice(
                "currency_assumed",
                f"the prices of {listed(names)} were taken to be in {currency}; give `currency` in the snapshot",
                {"underlyings": names, "currency": currency},
            )
            for currency, names in by_currency.items()
        ]


class _RateFinder:
    """The two sources of exchange rates: those that a request gives, and the spots of snapshots."""

    def __init__(
        self,
        book: Currencies,
        snapshots: Mapping[str, str],
        facts: Mapping[str, SnapshotFacts],
        fx_rates: Mapping[str, float],
    ) -> None:
        self.book, self.snapshots, self.facts = book, snapshots, facts
        self.fx_rates = {without_separators(name): rate for name, rate in fx_rates.items()}
        for name, rate in fx_rates.items():
            pair = Pair.named(name)
            other_way = pair and self.fx_rates.get(pair.quote + pair.base)
            if other_way and abs(rate * other_way - 1) > _ROUNDED:
                raise Invalid("is also given the other way round, and the two disagree", "fx_rates", name)
        self.used: dict[str, tuple[str, date]] = {}
        """The id and the day of each snapshot that has given a rate."""

    def given(self, pair: Pair) -> FxRate | None:
        rate = self.fx_rates.get(pair.name)
        return FxRate(rate) if rate else None

    def from_snapshot(self, pair: Pair) -> FxRate | None:
        """The spot of the pair or the coin: from the request's snapshots if it has one, and otherwise the latest."""
        for name, snapshot_id, facts in self._candidates(pair):
            if facts.spot and (facts.currency or self._unstated(name)) == pair.quote:
                self.used[name] = snapshot_id, facts.day
                return FxRate(facts.spot, {name: 1} if name in self.book.underlyings else {})
        return None

    def _unstated(self, coin: str) -> str:
        return self.book.assumed(coin) if coin in self.book.underlyings else DOLLAR

    def _candidates(self, pair: Pair) -> Iterable[tuple[str, str, SnapshotFacts]]:
        for name, facts in self.facts.items():
            if facts.spot and base_currency(name) == pair.base:
                yield name, self.snapshots[name], facts
        spellings = [pair.name, f"{pair.base}/{pair.quote}", f"{pair.base}-{pair.quote}", pair.base]
        for name in spellings:
            if base_currency(name) and (snapshot_id := self.book.stores.snapshots.resolve(f"latest:{name}")):
                yield name, snapshot_id, self.book.read(name, snapshot_id)

    def stale_warnings(self, today: date | None) -> list[Notice]:
        """Warn of each rate whose snapshot is not of about the same day as the book's."""
        return [
            Notice("fx_rate_stale", f"the rate of {name} is that of {day}, and the book is valued on {today}")
            for name, (_, day) in self.used.items()
            if today and abs((today - day).days) > _STALE_DAYS
        ]


def reporting_json(pinned: PinnedReporting) -> Json:
    """The fields by which a result says what it is reported in."""
    rates = {currency + pinned.currency: rate for currency, rate in pinned.rates.items() if currency != pinned.currency}
    return {"currency": pinned.currency, "fx_rates": rates}


def summaries_json(reporting: Reporting, exposures: list[Exposure], group_by: str | None, greeks: bool = True) -> Json:
    """A risk result's `total`, and its `groups` and `currency_deltas` where it has them."""
    result: Json = {"total": reporting.summary(exposures)}
    if group_by:
        by_tag: dict[str, list[Exposure]] = {}
        for exposure in exposures:
            by_tag.setdefault(exposure.tag, []).append(exposure)
        result["groups"] = {tag: reporting.summary(by_tag[tag]) for tag in sorted(by_tag)}
    if greeks:
        result["currency_deltas"] = reporting.currency_deltas(exposures)
    return result
