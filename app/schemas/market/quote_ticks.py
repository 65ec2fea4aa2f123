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
"""The codes of the warnings about carry, which a refit inherits."""


def built_for_ticks(snapshot: SnapshotIn) -> Built:
    """Build a snapshot, and record how its quotes were written, so that later ticks can be matched to them."""
    built = snapshot.build()
    given = snapshot.quotes
    if built.market.quotes is None or given is None or isinstance(given, FlatQuotes):
        return built
    written = _written(given.expiries, built.market.carry.timeline)
    on_dates = not isinstance(snapshot.as_of, datetime) or not any(
        isinstance(expiry.when, datetime | float) for expiry in written
    )
    labels = tuple((expiry.label, expiry.time) for expiry in written if not isinstance(expiry.when, date))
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
    """The posted snapshot. A chain's columns are cut to one row."""

    @classmethod
    def of(cls, snapshot: SnapshotIn) -> "Root":
        """The root for a snapshot, keeping only the first row of a chain."""
        if not isinstance(chain := snapshot.quotes, ChainIn):
            return cls(snapshot)
        first_row = {name: column[:1] for name, column in chain if isinstance(column, list)}
        return cls(snapshot.model_copy(update={"quotes": chain.model_copy(update=first_row)}))

    @property
    def is_by_strike(self) -> bool:
        """Whether the quotes are a chain or a strike grid. These can be many, so a step has only the changed ones."""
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
        """The fields that stand for a step's quotes once it is merged with the steps before it.

        `held` are the quotes of the step that made the parent, if one did.
        """
        fresh, held = step.quotes, held or self.snapshot.quotes
        if isinstance(fresh, ChainIn | StrikeGrid):
            requoted = self._by_strike(step.since_fit(parent), step, fresh)
            return {"table": QuoteTable.of(requoted.quotes), "labels": requoted.labels}
        if not (isinstance(fresh, DeltaQuotes) and isinstance(held, DeltaQuotes)):
            return {"quotes": fresh}
        move = step.since_fit(parent)
        fresh = completed(fresh, held)
        with at("quotes"):
            fresh.to_engine(move.carry)
            pairing = _pairing(move, step, fresh.expiries)
            whole = fresh if step.replace_quotes else restated(held, fresh, move, pairing.times)
        return {"quotes": whole, "labels": pairing.labels}

    def fitted(self, parent: Built, step: Step) -> Built:
        """Fit the market that a step with quotes makes from its parent."""
        move = step.since_fit(parent.market)
        with at("spot"):
            move.carry.require_a_forward()
        built = self._assembled(move, step)
        if weights := self.snapshot.dates.day_weights.to_engine():
            built = assembly.with_day_weights(built, weights)
        carry = built.market.carry
        market = replace(
            built.market,
            underlying=parent.market.underlying,
            history=step.whole_history(parent.market, carry.timeline),
            has_american_quotes=parent.market.has_american_quotes,
            currency=parent.market.currency,
            coming_splits=parent.market.coming_splits,
        )
        inherited = [notice for notice in parent.notices if notice.code in _OF_THE_CARRY and step.keeps(notice)]
        warnings = [*step.warnings(parent.market, carry), *requoting.outlier_warnings(built.outlier, parent.outlier)]
        return replace(built, market=market).with_warnings([*warnings, *inherited])

    def _assembled(self, move: MoveSinceFit, step: Step) -> Built:
        given = step.quotes and self.checked(step.quotes)
        carry = move.carry
        convention = None
        if isinstance(given, FlatQuotes):
            return assembly.from_one_vol(carry, given.vol)
        if isinstance(given, DeltaGrid | FxBroker):
            with at("quotes"):
                requoted = _Requoted(carry, _labelled(given.to_engine(carry), step.labels), step.labels)
                convention = given.convention.to_engine(carry.timeline)
        else:
            requoted = self._by_strike(move, step, given) if given else self._from_table(move, step)
        surface, quotes = self.snapshot.surface, requoted.quotes
        quotes = quotes.but(earlier=requoting.earlier_fit(move) if self.is_by_strike else None)
        method = surface.method or self.snapshot.default_method
        reject = surface.on_arbitrage == "reject"
        built = assembly.from_quotes(requoted.carry, quotes, method, convention, reject, surface.beta)
        assert built.market.quotes
        wording = replace(_wording(move, step), labels=tuple(requoted.labels.items()))
        market = replace(built.market, quotes=built.market.quotes.but(wording=wording, earlier=None))
        return replace(built, market=market).with_warnings(requoted.notices)

    def _by_strike(self, move: MoveSinceFit, step: Step, given: ChainIn | StrikeGrid) -> _Requoted:
        strike_type = given.strike_type if isinstance(given, StrikeGrid) else "absolute"
        kept = None if step.replace_quotes else requoting.held_quotes(move, strike_type)
        carry = move.carry
        notices = list[Notice]()
        by_right = self._has_rights
        with at("quotes"):
            if isinstance(given, ChainIn):
                chain = given.to_chain(carry.timeline)
                pairing = _pairing(move, step, given.expiries)
                imply_forwards = _wording(move, step).imply_forwards
                carry, notices = renewed_carry(chain, carry, list(pairing.times.values()), imply_forwards)
                quotes = listed_quotes(chain, carry)
            else:
                quotes = given.to_engine(carry)
                pairing = _pairing(move, step, given.expiries)
            if kept:
                quotes = requoting.merged(requoting.retimed(kept, pairing.times), quotes, by_right)
            if len(quotes) > limits.QUOTES:
                raise Limit(f"a snapshot holds at most {limits.QUOTES} quotes; replace_quotes clears the old ones")
            return _Requoted(carry, self._ready(quotes, carry), pairing.labels, notices)

    def _from_table(self, move: MoveSinceFit, step: Step) -> _Requoted:
        with at("table"):
            if step.table is None or not self.is_by_strike:
                raise Invalid("is for a chain or a strike grid")
            quotes, carry = step.table.to_engine(), move.carry
            if _wording(move, step).imply_forwards:
                carry = meeting_forwards(carry, step.table.forwards_by_expiry(carry.timeline))
            return _Requoted(carry, self._ready(quotes, carry), step.labels)

    def _ready(self, quotes: Quotes, carry: Carry) -> Quotes:
        quotes = requoting.on_carry(quotes, carry, self._has_rights)
        quotes = out_of_the_money(quotes) if self._has_rights else quotes
        return requoting.fit_for_use(quotes, isinstance(self.snapshot.quotes, ChainIn))

    @property
    def _has_rights(self) -> bool:
        return isinstance(self.snapshot.quotes, ChainIn) and self.snapshot.quotes.rights is not None


def _wording(move: MoveSinceFit, step: Step) -> Wording:
    wording = move.origin.quotes.wording if move.origin.quotes else Wording()
    return replace(wording, imply_forwards=wording.imply_forwards and step.asset_yield_curve is None)


def _pairing(move: MoveSinceFit, step: Step, expiries: Sequence[When]) -> Pairing:
    timeline = move.carry.timeline
    quotes = move.origin.quotes
    wording = _wording(move, step)
    fresh = _written(expiries, timeline)
    if quotes is None or step.replace_quotes:
        return Pairing.of([], {}, fresh, timeline, wording.on_dates)
    times, firsts, _, _ = quotes.expiry_index
    kept = [time for time in move.aged(times[~np.isnan(quotes.forwards[firsts])]).tolist() if time >= SOONEST]
    labels = {label: now for label, then in wording.labels if (now := move.aged(np.array(then)).item()) in kept}
    return Pairing.of(kept, labels, fresh, timeline, wording.on_dates)


def _written(expiries: Sequence[When], timeline: Timeline) -> list[Written]:
    """The distinct expiries that are still to come, each with its label and its time in years."""
    times = {
        when: timeline.time_to(when) if isinstance(when, date) else timeline.expiry(when).time
        for when in dict.fromkeys(expiries)
    }
    return [
        Written(when, str(write_time(when)).removesuffix(".0"), time) for when, time in times.items() if time > SOONEST
    ]


def _labelled(quotes: Quotes, labels: Mapping[str, float]) -> Quotes:
    """The quotes, with each row of their sheet labelled as it was last quoted, or else by its date."""
    if quotes.sheet is None:
        return quotes
    names = {time: label for label, time in sorted(labels.items())}
    rows = (replace(row, label=names.get(row.expiry.time, str(row.expiry.expiry_date))) for row in quotes.sheet.rows)
    return replace(quotes, sheet=replace(quotes.sheet, rows=tuple(rows)))


def _in_prices(chain: ChainIn) -> bool:
    return chain.bids is not None or chain.prices is not None


def _is_two_sided(chain: ChainIn) -> bool:
    return chain.bids is not None or chain.bid_vols is not None
