"""Resolves `follows`: a snapshot takes what it leaves out from an earlier one of the same underlying."""

from dataclasses import replace
from datetime import date

from app.schemas.common import Json
from app.schemas.market.dates import DatesIn
from app.schemas.market.dividends import DividendIn, passed_dividends
from app.schemas.market.history import HistoryIn, SplitIn, resolve_splits
from app.schemas.market.snapshots import SnapshotIn
from engine.curves.dividends import Dividend
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Notice, at
from engine.market import Market
from engine.quotes.history import NO_HISTORY
from engine.scenarios.next_day import dividends_handed_on, history_handed_on, require_later
from engine.scenarios.past_dividends import with_gone_ex


def followed(snapshot: SnapshotIn, earlier: Market, posted: SnapshotIn) -> tuple[SnapshotIn, list[Notice]]:
    """The snapshot with all that it takes from the `earlier` market written out, and the warnings about that.

    `posted` is the request that made the earlier market or, for a tick, the request that its ticks began from.
    """
    if snapshot.underlying != earlier.underlying:
        raise Invalid(f"is a snapshot of {earlier.underlying!r}, and not of {snapshot.underlying!r}", "follows")
    taken: Json = {"currency": snapshot.currency or earlier.currency}
    dates = _dates(snapshot.dates, posted.dates)
    timeline = dates.to_engine(snapshot.underlying, snapshot.as_of)
    require_later(earlier, timeline)
    with at("splits"):
        taken["splits"] = _splits(snapshot, posted, timeline)
    with at("history"):
        given = snapshot.history.to_engine(timeline) if snapshot.history else NO_HISTORY
    history, notices = history_handed_on(earlier, given, timeline)
    if snapshot.as_of == posted.as_of == earlier.carry.timeline.as_of and not given.prints:
        own_prints = posted.history.prints if posted.history else []  # a restatement does not print the old spot
        history = replace(history, prints=tuple(each.to_engine(timeline) for each in own_prints))
    dividends = dividends_handed_on(earlier, resolve_splits(taken["splits"], timeline)[0])
    gone = [each for each in dividends if timeline.has_reached(each.ex_date or date.max)]
    with at("dividends"):
        restated = {each.ex_date for each in passed_dividends(snapshot.dividends, timeline)}
    history = with_gone_ex(history, [each for each in gone if each.ex_date not in restated], timeline, earlier.spot)
    if "dividends" not in snapshot.model_fields_set:
        taken["dividends"] = list(map(_dividend_in, dividends[len(gone) :]))
    if taken.get("dividends") and posted.dividend_model != "affine":
        taken["dividend_model"] = posted.dividend_model
    if dates.model_fields_set:
        taken["dates"] = dates
    if not (history_in := HistoryIn.of(history)).is_empty:
        taken["history"] = history_in
    if "dividend_model" in snapshot.model_fields_set:
        taken.pop("dividend_model", None)
    return snapshot.model_copy(update={name: value for name, value in taken.items() if value}), notices


def _dates(own: DatesIn, earlier: DatesIn) -> DatesIn:
    """The earlier rules for dates, with each that the later snapshot gives in its place."""
    return earlier.model_copy(update={name: getattr(own, name) for name in own.model_fields_set})


def _splits(snapshot: SnapshotIn, posted: SnapshotIn, timeline: Timeline) -> list[SplitIn]:
    """The splits of both snapshots, in date order. The later one's stands on a day that both have."""
    resolve_splits(snapshot.splits, timeline)
    by_day = {timeline.day(each.ex_date): each for each in (*posted.splits, *snapshot.splits)}
    return [by_day[day] for day in sorted(by_day)]


def _dividend_in(dividend: Dividend) -> DividendIn:
    assert dividend.ex_date
    amounts = {name: amount for name in ("cash", "proportion") if (amount := getattr(dividend, name))}
    return DividendIn.model_construct(ex_date=dividend.ex_date, **amounts)
