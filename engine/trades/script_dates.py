"""A script's events, placed on their dates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date

from engine import limits
from engine.dates.frequencies import Frequency, days_between
from engine.dates.tenors import Tenor
from engine.dates.timeline import Expiry, When
from engine.errors import Invalid, Limit, at, require_length
from engine.instruments.scripts.contract import Occurrence
from engine.instruments.scripts.text import Dates, Event, ScriptText
from engine.market import Market
from engine.trades.schedules import is_one_a_day, resolve_date, resolve_dates

_PLACES = 10  # decimal places: two times in years that agree to this many are one date
_NEVER = Expiry(math.inf, math.inf, date.max, date.max)


def with_open_days(text: ScriptText, market: Market) -> ScriptText:
    """The script with each frequency, and each count that means every open day, written out as a list of dates."""
    events, dates_so_far = [], 0
    for index, event in enumerate(text.events):
        with at(*text.date_field(index)):
            days = open_days_for(event.dates, text.expiry, market, event.only_monitors)
        events.append(replace(event, dates=days) if days else event)
        if (dates_so_far := dates_so_far + len(days)) > limits.SCRIPT_DATES_IN_ALL:
            raise Limit(f"the script has more than the limit of {limits.SCRIPT_DATES_IN_ALL} dates", "events")
    return replace(text, events=events)


def open_days_for(dates: Dates, expiry: When | None, market: Market, only_monitors: bool = False) -> list[When]:
    """The open days after today that a frequency stands for, and then the expiry. Empty for any other form of dates.

    A count stands for every open day if it is their number, or is about that and the event `only_monitors`.
    """
    if not isinstance(dates, str | int):
        return []
    if expiry is None or (end := resolve_date(expiry, market)).time <= 0:
        if isinstance(dates, str):
            raise Invalid("a frequency runs from today to an expiry after it; give that, or list the dates")
        return []
    today, calendar = market.expiry(0.0), market.carry.timeline.settlement.trading
    if isinstance(dates, int) and not is_one_a_day(dates, today, end, market):
        return []
    frequency: Frequency = "daily" if isinstance(dates, int) else dates
    days = days_between(calendar, today.expiry_date, end.expiry_date, frequency)
    is_another_number = isinstance(dates, int) and dates != len(days) + 1
    return [] if is_another_number and not only_monitors else [*days, expiry]


def occurrences_of(text: ScriptText, markets: Mapping[str, Market]) -> list[Occurrence]:
    """Each occurrence of the script's events, in order of time. Dates are resolved on the first market."""
    first, *others = markets.values()
    _require_one_day(markets)
    with at("expiry"):
        expiry = None if text.expiry is None else resolve_date(text.expiry, first)
    known: dict[float, tuple[Expiry, ...]] = {}
    occurrences = []
    for index, event in enumerate(text.events):
        if expiry is None and not isinstance(event.dates, Sequence):
            raise Invalid("is needed, unless every date is listed", "expiry")
        with at(*text.date_field(index)):
            dates = _dates(event.dates, first, expiry)
        with at("events", index):
            _require_lengths(event)
            for place, fixing in enumerate(dates):
                if (key := round(fixing.time, _PLACES)) not in known:
                    known[key] = (fixing, *(_delivered_on(market, fixing) for market in others))
                with at("paid", place):
                    payment = _payment(event.paid[place] if event.paid else None, fixing, first)
                numbers = tuple(column[place] for column in event.columns.values())
                occurrences.append(Occurrence(index, place, known[key], *payment, numbers))
    occurrences.sort(key=lambda occurrence: (occurrence.time, occurrence.event))
    last = occurrences[-1]
    if expiry and last.slot.fixing_date != expiry.expiry_date:
        raise Invalid(
            f"is after the last date, {last.slot.fixing_date}, and nothing happens on it; leave it out", "expiry"
        )
    if last.time > 0:
        with at(*text.date_field(last.event)):
            for market, final in zip(markets.values(), last.dates, strict=True):
                market.forward(final)
    return occurrences


def _require_one_day(markets: Mapping[str, Market]) -> None:
    days = {name: market.carry.timeline.today for name, market in markets.items()}
    if len(set(days.values())) > 1:
        listed = ", ".join(f"{name} is of {day}" for name, day in days.items())
        raise Invalid(f"the assets' snapshots must be of one day, but {listed}")


def _dates(dates: Dates, market: Market, expiry: Expiry | None) -> list[Expiry]:
    if not isinstance(dates, int | None):
        assert not isinstance(dates, str)
        return resolve_dates(dates, market, expiry or _NEVER)
    assert expiry
    if dates is None:
        return [expiry]
    if expiry.time <= 0:
        raise Invalid("a count is spaced from today to an expiry after it; list the dates of a running trade")
    return [*(market.carry.timeline.expiry(expiry.time * (index / dates)) for index in range(1, dates)), expiry]


def _require_lengths(event: Event) -> None:
    for name, column in event.columns.items():
        require_length(column, event.count, "dates", "with", name)
    if event.paid is not None:
        require_length(event.paid, event.count, "dates", "paid")


def _delivered_on(market: Market, fixing: Expiry) -> Expiry:
    """A fixing at the same time on another asset, with the delivery that this asset's calendar and lag give it."""
    if fixing.time <= 0:
        return fixing
    own = resolve_date(fixing.expiry_date, market)
    clock_rate = 1.0 if _runs_by_clock(market) else 0.0
    return replace(own, time=fixing.time, delivery=own.delivery + (fixing.time - own.time) * clock_rate)


def _runs_by_clock(market: Market) -> bool:
    """Whether rate time runs with vol time, and not in whole days from a currency pair's trade date."""
    timeline = market.carry.timeline
    return timeline.settlement.roll is None or type(timeline.as_of) is date


def _payment(when: When | None, fixing: Expiry, market: Market) -> tuple[date, float]:
    """A payment's day and rate time in years. A tenor is paid on its delivery date, as the fixing is by default."""
    if when is None:
        return fixing.delivery_date, fixing.delivery
    timeline, paid = market.carry.timeline, resolve_date(when, market)
    if paid.expiry_date < fixing.expiry_date:
        raise Invalid(f"{paid.expiry_date} is before the date that it pays for, {fixing.expiry_date}")
    day, time = paid.expiry_date, paid.time
    if isinstance(when, Tenor):
        day, time = paid.delivery_date, paid.delivery
    elif isinstance(when, date):
        time = timeline.years(day) if day <= timeline.today else timeline.pillar(when)
    if time > 0:
        market.forward(replace(paid, delivery=time))  # the curves must reach it
    return day, time
