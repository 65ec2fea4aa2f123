"""Applies a tick's quotes to a delta grid or a broker's sheet. Both are small, so a tick restates every number."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from app.schemas.common import resolve_times
from app.schemas.market.quotes import DeltaGrid, FxBroker, WingIn
from engine.dates.timeline import When
from engine.errors import EngineError, Invalid
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.scenarios.move_since_fit import MoveSinceFit
from engine.scenarios.shifted_market import shifted_market
from engine.scenarios.smile_by_delta import broker_numbers, vols_by_delta

DeltaQuotes = DeltaGrid | FxBroker


class _Row(NamedTuple):
    when: When
    numbers: dict[Hashable, float]


def completed(fresh: DeltaQuotes, held: DeltaQuotes) -> DeltaQuotes:
    """A tick's quotes, `fresh`, with the terms that they leave out taken from the earlier quotes, `held`."""
    return held.model_copy(update={name: value for name, value in fresh if value is not None})


def restated(
    held: DeltaQuotes, fresh: DeltaQuotes, since_fit: MoveSinceFit, times: Mapping[float, float]
) -> DeltaQuotes:
    """Merge a tick's quotes, `fresh`, with the unexpired rest of the earlier quotes, `held`.

    Each number that is kept moves by as much as the smile has moved at its delta.

    `times` gives the time that each earlier expiry takes after the tick, keyed by its aged time. Both are in years.
    """
    _require_alike(held, fresh)
    origin = since_fit.origin
    timeline = since_fit.carry.timeline
    names = _names(held)
    fresh_times = [expiry.time for expiry in resolve_times(timeline, fresh.expiries, "expiries")]
    changed = dict(zip(fresh_times, _rows(fresh), strict=True))
    moved = None if since_fit.outlasts_the_quotes else shifted_market(since_fit, origin.history)
    rows = dict[float, _Row]()
    for index, row in enumerate(_rows(held)):
        then = origin.expiry(row.when).time
        if moved is None or (time := times.get(now := since_fit.aged(np.array(then)).item())) is None:
            continue
        own = changed.get(time, _Row(row.when if timeline is origin.carry.timeline else time, {}))
        gains = np.zeros(len(names))
        if len(own.numbers) < len(names) and moved.surface is not origin.surface:
            with suppress(EngineError):  # a delta that no strike has: the fit will say so
                gains = np.nan_to_num(_reading(moved, held, index, now) - _reading(origin, held, index, then))
        followed = {name: row.numbers[name] + gain for name, gain in zip(names, gains.tolist(), strict=True)}
        rows[time] = _Row(own.when, followed | own.numbers)
    for index, (time, row) in enumerate(changed.items()):
        if len(rows.setdefault(time, row).numbers) < len(names):
            raise Invalid("is new, so it needs every delta that the base has", "expiries", index)
    return _with_rows(held, [rows[time] for time in sorted(rows)])


def _require_alike(held: DeltaQuotes, fresh: DeltaQuotes) -> None:
    advice = "or set replace_quotes and send them all"
    for name in ("convention", "strangle_type"):
        if getattr(fresh, name, None) != getattr(held, name, None):
            raise Invalid(f"differs from the base's; give the same, {advice}", name)
    if not set(_names(fresh)) <= set(_names(held)):
        field = "deltas" if isinstance(fresh, DeltaGrid) else "wings"
        raise Invalid(f"has a delta that the base lacks; leave it out, {advice}", field)


def _names(quotes: DeltaQuotes) -> list[Hashable]:
    if isinstance(quotes, DeltaGrid):
        return list(quotes.deltas)
    return ["atm", *((kind, wing.delta) for wing in quotes.wings for kind in ("rr", "bf"))]


def _rows(quotes: DeltaQuotes) -> list[_Row]:
    if isinstance(quotes, DeltaGrid):
        table = quotes.vols
    else:
        columns = (column for wing in quotes.wings for column in (wing.risk_reversals, wing.strangles))
        table = list(map(list, zip(quotes.atm, *columns, strict=True)))
    names = _names(quotes)
    rows = zip(quotes.expiries, table, strict=True)
    return [_Row(when, dict(zip(names, numbers, strict=True))) for when, numbers in rows]


def _with_rows(quotes: DeltaQuotes, rows: list[_Row]) -> DeltaQuotes:
    expiries = [row.when for row in rows]

    def column(name: Hashable) -> list[float]:
        return [row.numbers[name] for row in rows]

    if isinstance(quotes, DeltaGrid):
        vols = [[row.numbers[delta] for delta in quotes.deltas] for row in rows]
        return quotes.model_copy(update={"expiries": expiries, "vols": vols})
    wings = [
        WingIn(delta=wing.delta, risk_reversals=column(("rr", wing.delta)), strangles=column(("bf", wing.delta)))
        for wing in quotes.wings
    ]
    return quotes.model_copy(update={"expiries": expiries, "atm": column("atm"), "wings": wings})


def _reading(market: Market, quotes: DeltaQuotes, row: int, time: float) -> Floats:
    """One row's numbers, read from the market's surface at `time` in years."""
    if isinstance(quotes, DeltaGrid):
        return vols_by_delta(market, time, quotes.deltas)
    assert market.quotes and market.quotes.sheet
    return broker_numbers(market, market.quotes.sheet, row, time)
