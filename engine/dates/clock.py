"""A variance clock, on which weekends, holidays and events count for more or less than one day."""

import math
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

import numpy as np

from engine import limits
from engine.dates.calendars import Calendar
from engine.dates.closures import SATURDAY_AND_SUNDAY
from engine.dates.timeline import Timeline
from engine.errors import OutOfRange
from engine.numerics.arrays import Floats

LEAST_WEIGHT = 1e-8
"""The stand-in for a zero weight. It keeps a clock invertible, and quotes with only such days between them fitted."""
_END = 3 * limits.YEARS  # past any time that is asked about
_SAME_TIME = 1e-9  # years
_DAYS_AROUND = 2  # a cut in another zone can put a day's end this far from the same date of `as_of`


@dataclass(frozen=True, eq=False)
class Clock:
    """A map from calendar time to variance time (its reading), linear between knots. Both rise from zero, in years."""

    times: Floats
    readings: Floats

    def at(self, times: Floats) -> Floats:
        """The reading at each calendar time, in years."""
        return np.interp(times, self.times, self.readings)

    def reading(self, time: float) -> float:
        """The reading at one calendar time, in years. Before zero the clock runs at its starting pace."""
        return time * self.pace(0.0) if time < 0 else float(np.interp(time, self.times, self.readings))

    def times_of(self, readings: Floats) -> Floats:
        """The calendar time of each reading: the inverse of `at`."""
        return np.interp(readings, self.readings, self.times)

    def even_times(self, horizon: float, steps: int) -> Floats:
        """Calendar times from zero to the horizon, evenly spaced in variance time."""
        return np.append(self.times_of(np.linspace(0, self.reading(horizon), steps + 1)[:-1]), horizon)

    def pace(self, time: float) -> float:
        """Variance time per unit of calendar time, just before `time`."""
        end = min(max(int(self.times.searchsorted(time)), 1), self.times.size - 1)
        return float((self.readings[end] - self.readings[end - 1]) / (self.times[end] - self.times[end - 1]))

    def mean_pace(self, time: float) -> float:
        """The average pace from zero to `time`."""
        return self.reading(time) / time if time > 0 else self.pace(0.0)

    def vol_ratio(self, elapsed: float, time: float) -> float:
        """What the vol to `time` is multiplied by once `elapsed` years have taken their share of its variance."""
        if time - elapsed < _SAME_TIME:
            return math.sqrt(self.pace(elapsed + _SAME_TIME) / self.mean_pace(time))
        pace_left = (self.reading(time) - self.reading(elapsed)) / (time - elapsed)
        return math.sqrt(max(pace_left, LEAST_WEIGHT) / self.mean_pace(time))

    def aged(self, years: float) -> "Clock":
        """The clock restarted from zero once `years` have passed."""
        later = self.times > max(years, 0.0)
        return Clock(np.r_[0.0, self.times[later] - years], np.r_[0.0, self.readings[later] - self.reading(years)])

    def set_at(self, expiries: Floats) -> "Clock":
        """The clock rescaled between each two of these rising expiries, so that at each it reads calendar time.

        After the last expiry it takes the average scale over them all.
        """
        nearest = expiries[np.searchsorted(0.5 * (expiries[1:] + expiries[:-1]), self.times)]
        times = np.union1d(self.times[np.abs(self.times - nearest) > _SAME_TIME], np.r_[0.0, expiries])
        weights, last = self.at(expiries), float(expiries[-1])
        scale = 1.0 if has_stopped(weights[-1], last) else last / weights[-1]
        end = last + scale * (self.readings[-1] - weights[-1])
        readings = np.interp(self.at(times), np.r_[0.0, weights, self.readings[-1]], np.r_[0.0, expiries, end])
        readings[times.searchsorted(expiries)] = expiries
        return Clock(times, readings)


def has_stopped(gains: Floats, spans: Floats | float) -> np.ndarray:
    """Whether a clock that gains so much over these spans had nothing but weights of zero."""
    return gains < 100 * LEAST_WEIGHT * spans


@dataclass(frozen=True)
class Event:
    """A day with its own variance weight, where an ordinary day weighs 1."""

    day: date
    weight: float


@dataclass(frozen=True)
class DayWeights:
    """The variance weights of weekends, holidays and events.

    An ordinary day weighs 1. An event's weight replaces that of its day, and a weekend's that of a holiday.
    """

    weekend: float = 1.0
    holiday: float = 1.0
    events: tuple[Event, ...] = ()

    def clock(self, timeline: Timeline, years: float) -> Clock | None:
        """The clock that sums these weights, or None if all are 1. A day ends when an option of that date expires.

        Days are told apart for this many years, up to the last event, and as far as the calendar is known. Later ones
        have their mean weight, without the events.
        """
        first = timeline.today.toordinal() - _DAYS_AROUND
        events = {event.day.toordinal() - first: event.weight for event in self.events}
        count = min(max([int(365 * years), *events]), int(365 * _END / 2)) + 3 * _DAYS_AROUND
        weights = self._usual_weights(timeline.settlement.holidays, first, count)
        later_weight = weights.mean()
        for index, weight in events.items():
            if 0 <= index < weights.size:
                weights[index] = weight
        last_days = np.flatnonzero(np.diff(weights, append=np.inf))
        ends = np.array([timeline.time_to(date.fromordinal(first + index)) for index in last_days.tolist()])
        times = np.maximum.accumulate(np.r_[0.0, ends, _END])
        spans = np.diff(times)
        paces = np.maximum(np.append(weights[last_days], later_weight), LEAST_WEIGHT)[spans > 0]
        if (paces == 1).all():
            return None
        return Clock(np.unique(times), np.r_[0.0, np.cumsum(paces * spans[spans > 0])])

    def _usual_weights(self, calendar: Calendar, first: int, count: int) -> Floats:
        """The weights, without events, of `count` days from the ordinal `first`."""
        weights = [1.0] * (_DAYS_AROUND - 1)  # these have ended, and may lie before the calendar's first year
        with suppress(OutOfRange):
            for ordinal in range(first + len(weights), min(first + count, date.max.toordinal() - _DAYS_AROUND)):
                weights.append(self._usual_weight(calendar, date.fromordinal(ordinal)))
        return np.array(weights)

    def _usual_weight(self, calendar: Calendar, day: date) -> float:
        """One day's weight, without events. A calendar that never closes still has Saturdays and Sundays."""
        is_weekend = calendar.is_weekend(day) if calendar.closes_regularly else day.weekday() in SATURDAY_AND_SUNDAY
        if is_weekend:
            return self.weekend
        return 1.0 if self.holiday == 1 or calendar.is_open(day) else self.holiday
