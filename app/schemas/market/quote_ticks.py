"""Ticks that change quotes: the step that is stored for one, and the market that is fitted for a step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from app import limits
from app.schemas.common import Json, write_time
from app.schemas.market.quote_tables import QuoteTable
from app.schemas.market.quotes import ChainIn, DeltaGrid, FlatQuotes, FxBroker, QuotesIn, StrikeGrid
from app.schemas.market.sheet_ticks import DeltaQuotes, completed, restated
from app.schemas.market.snapshots import SnapshotIn
from app.schemas.market.ticks import Step
from engine import assembly
from engine.building import Built
from engine.curves.carry import Carry
from engine.dates.timeline import Timeline, When
from engine.errors import Invalid, Limit, Notice, at
from engine.market import Market
from engine.quotes.chain import meeting_forwards, renewed_carry
from engine.quotes.listed import listed_quotes, out_of_the_money
from engine.quotes.table import Quotes, Wording
from engine.scenarios import requoting
from engine.scenarios.expiry_matching import Pairing, Written
from engine.scenarios.move_since_fit import SOONEST, MoveSinceFit

_OF_THE_CARRY = ("rate_uncertain", "curve_assumed", "dividend_suspected", "suspicious_rate", "whole_days")
"""Warnings that a refit inherits."""


def built_for_ticks(snapshot: SnapshotIn) -> Built:
    """With how its quotes were worded."""
    built, given = snapshot.build(), snapshot.quotes
    if built.market.quotes is None or given is None or isinstance(given, FlatQuotes):
        return built
    written = _written(given.expiries, built.market.carry.timeline)
    on_dates = not isinstance(snapshot.as_of, datetime) or not any(
        isinstance(each.when, datetime | float) for each in written
    )
    labels = tuple((each.label, each.time) for each in written if not isinstance(each.when, date))
    imply_forwards = isinstance(given, ChainIn) and _in_prices(given) and snapshot.asset_yield_curve is None
    quotes = built.market.quotes.but(wording=Wording(on_dates, labels, imply_forwards))
    return replace(built, market=replace(built.market, quotes=quotes))


class _Requoted(NamedTuple):
    carry: Carry
    quotes: Quotes
    labels: dict[str, float]
    notices: Sequence[Notice] = ()


@dataclass(frozen=True)
class Root:
    """The snapshot that a run of ticks began from, which says what kind of quotes they have and how they are fitted."""

    snapshot: SnapshotIn
    """A chain's columns are cut to one row."""

    @classmethod
    def of(cls, snapshot: SnapshotIn) -> "Root":
        if not isinstance(chain := snapshot.quotes, ChainIn):
            return cls(snapshot)
        first_row = {name: column[:1] for name, column in chain if isinstance(column, list)}
        return cls(snapshot.model_copy(update={"quotes": chain.model_copy(update=first_row)}))

    @property
    def is_by_strike(self) -> bool:
        """Such quotes can be many, so a step holds only those that have changed."""
        return isinstance(self.snapshot.quotes, ChainIn | StrikeGrid)

    def checked(self, quotes: QuotesIn) -> QuotesIn:
        """A tick's quotes, with the terms that they take from this snapshot's."""
        own = self.snapshot.quotes
        if own is None or own.type != quotes.type:
            has = f"{own.type} quotes" if own else "no quotes"
            raise Invalid(f"the base has {has}; post a new snapshot to quote it another way", "quotes", "type")
        if isinstance(own, StrikeGrid) and isinstance(quotes, StrikeGrid) and own.strike_type != quotes.strike_type:
            raise Invalid(f"must be the base's, {own.strike_type}", "quotes", "strike_type")
        if not (isinstance(own, ChainIn) and isinstance(quotes, ChainIn)):
            return quotes
        if _is_two_sided(own) != _is_two_sided(quotes):
            raise Invalid(f"must have {'bids and asks' if _is_two_sided(own) else 'mids'}, as the base has", "quotes")
        if (own.rights is None) != (quotes.rights is None):
            raise Invalid("must be given if the base has them, and only then", "quotes", "rights")
        terms = {name: getattr(own, name) for name in ("exercise", "premium") if _in_prices(own) and _in_prices(quotes)}
        for name, value in terms.items():
            if name in quotes.model_fields_set and getattr(quotes, name) != value:
                raise Invalid(f"must be the base's, {value}", "quotes", name)
        return quotes.model_copy(update=terms)

    def whole_quotes(self, parent: Market, step: Step, held: QuotesIn | None) -> Json:
        """The fields that stand for a step's quotes once it is summed with those before. `held` are the quotes of the
        step that made the parent, if one did."""
        fresh, held = step.quotes, held or self.snapshot.quotes
        if isinstance(fresh, ChainIn | StrikeGrid):
            requoted = self._by_strike(step.since_fit(parent), step, fresh)
            return {"table": QuoteTable.of(requoted.quotes), "labels": requoted.labels}
        if not (isinstance(fresh, DeltaQuotes) and isinstance(held, DeltaQuotes)):
            return {"quotes": fresh}
        since_fit, fresh = step.since_fit(parent), completed(fresh, held)
        with at("quotes"):
            fresh.to_engine(since_fit.carry)
            pairing = _pairing(since_fit, step, fresh.expiries)
            whole = fresh if step.replace_quotes else restated(held, fresh, since_fit, pairing.times)
        return {"quotes": whole, "labels": pairing.labels}

    def fitted(self, parent: Built, step: Step) -> Built:
        since_fit = step.since_fit(parent.market)
        with at("spot"):
            since_fit.carry.require_a_forward()
        built = self._assembled(since_fit, step)
        if weights := self.snapshot.dates.day_weights.to_engine():
            built = assembly.with_day_weights(built, weights)
        carry = built.market.carry
        market = replace(
            built.market,
            underlying=parent.market.underlying,
            history=step.whole_history(parent.market, carry.timeline),
            has_american_quotes=parent.market.has_american_quotes,
        )
        inherited = [each for each in parent.notices if each.code in _OF_THE_CARRY and step.keeps(each)]
        warnings = [*step.warnings(parent.market, carry), *requoting.outlier_warnings(built.outlier, parent.outlier)]
        return replace(built, market=market).with_warnings([*warnings, *inherited])

    def _assembled(self, since_fit: MoveSinceFit, step: Step) -> Built:
        given, carry, convention = step.quotes and self.checked(step.quotes), since_fit.carry, None
        if isinstance(given, FlatQuotes):
            return assembly.from_one_vol(carry, given.vol)
        if isinstance(given, DeltaGrid | FxBroker):
            with at("quotes"):
                requoted = _Requoted(carry, _labelled(given.to_engine(carry), step.labels), step.labels)
                convention = given.convention.to_engine(carry.timeline)
        else:
            requoted = self._by_strike(since_fit, step, given) if given else self._from_table(since_fit, step)
        surface, quotes = self.snapshot.surface, requoted.quotes
        quotes = quotes.but(earlier=requoting.earlier_fit(since_fit) if self.is_by_strike else None)
        method, reject = surface.method or self.snapshot.default_method, surface.on_arbitrage == "reject"
        built = assembly.from_quotes(requoted.carry, quotes, method, convention, reject, surface.beta)
        assert built.market.quotes
        wording = replace(_wording(since_fit, step), labels=tuple(requoted.labels.items()))
        market = replace(built.market, quotes=built.market.quotes.but(wording=wording, earlier=None))
        return replace(built, market=market).with_warnings(requoted.notices)

    def _by_strike(self, since_fit: MoveSinceFit, step: Step, given: ChainIn | StrikeGrid) -> _Requoted:
        strike_type = given.strike_type if isinstance(given, StrikeGrid) else "absolute"
        held = None if step.replace_quotes else requoting.held_quotes(since_fit, strike_type)
        carry, notices, by_right = since_fit.carry, list[Notice](), self._has_rights
        with at("quotes"):
            if isinstance(given, ChainIn):
                chain = given.to_chain(carry.timeline)
                pairing = _pairing(since_fit, step, given.expiries)
                imply_forwards = _wording(since_fit, step).imply_forwards
                carry, notices = renewed_carry(chain, carry, list(pairing.times.values()), imply_forwards)
                quotes = listed_quotes(chain, carry)
            else:
                quotes = given.to_engine(carry)
                pairing = _pairing(since_fit, step, given.expiries)
            if held:
                quotes = requoting.merged(requoting.retimed(held, pairing.times), quotes, by_right)
            if len(quotes) > limits.QUOTES:
                raise Limit(f"a snapshot holds at most {limits.QUOTES} quotes; replace_quotes clears the old ones")
            return _Requoted(carry, self._ready(quotes, carry), pairing.labels, notices)

    def _from_table(self, since_fit: MoveSinceFit, step: Step) -> _Requoted:
        with at("table"):
            if step.table is None or not self.is_by_strike:
                raise Invalid("is for a chain or a strike grid")
            quotes, carry = step.table.to_engine(), since_fit.carry
            if _wording(since_fit, step).imply_forwards:
                carry = meeting_forwards(carry, step.table.forwards_by_expiry(carry.timeline))
            return _Requoted(carry, self._ready(quotes, carry), step.labels)

    def _ready(self, quotes: Quotes, carry: Carry) -> Quotes:
        quotes = requoting.on_carry(quotes, carry, self._has_rights)
        quotes = out_of_the_money(quotes) if self._has_rights else quotes
        return requoting.fit_for_use(quotes, isinstance(self.snapshot.quotes, ChainIn))

    @property
    def _has_rights(self) -> bool:
        return isinstance(self.snapshot.quotes, ChainIn) and self.snapshot.quotes.rights is not None


def _wording(since_fit: MoveSinceFit, step: Step) -> Wording:
    wording = since_fit.origin.quotes.wording if since_fit.origin.quotes else Wording()
    return replace(wording, imply_forwards=wording.imply_forwards and step.asset_yield_curve is None)


def _pairing(since_fit: MoveSinceFit, step: Step, expiries: Sequence[When]) -> Pairing:
    timeline, quotes, wording = since_fit.carry.timeline, since_fit.origin.quotes, _wording(since_fit, step)
    fresh = _written(expiries, timeline)
    if quotes is None or step.replace_quotes:
        return Pairing.of([], {}, fresh, timeline, wording.on_dates)
    times, firsts, _, _ = quotes.expiry_index
    held = [time for time in since_fit.aged(times[~np.isnan(quotes.forwards[firsts])]).tolist() if time >= SOONEST]
    labels = {label: now for label, then in wording.labels if (now := since_fit.aged(np.array(then)).item()) in held}
    return Pairing.of(held, labels, fresh, timeline, wording.on_dates)


def _written(expiries: Sequence[When], timeline: Timeline) -> list[Written]:
    """Each that is still to come, once."""
    times = {
        when: timeline.time_to(when) if isinstance(when, date) else timeline.expiry(when).time
        for when in dict.fromkeys(expiries)
    }
    return [
        Written(when, str(write_time(when)).removesuffix(".0"), time) for when, time in times.items() if time > SOONEST
    ]


def _labelled(quotes: Quotes, labels: Mapping[str, float]) -> Quotes:
    """Each row of the sheet under the name that it was last quoted by, or else its date."""
    if quotes.sheet is None:
        return quotes
    names = {time: label for label, time in sorted(labels.items())}
    rows = (replace(row, label=names.get(row.expiry.time, str(row.expiry.expiry_date))) for row in quotes.sheet.rows)
    return replace(quotes, sheet=replace(quotes.sheet, rows=tuple(rows)))


def _in_prices(chain: ChainIn) -> bool:
    return chain.bids is not None or chain.prices is not None


def _is_two_sided(chain: ChainIn) -> bool:
    return chain.bids is not None or chain.bid_vols is not None
