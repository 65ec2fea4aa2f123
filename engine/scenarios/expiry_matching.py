"""Which of a market's expiries a tick's quotes mean."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from engine.dates.tenors import Tenor
from engine.dates.timeline import Timeline, When
from engine.scenarios.move_since_fit import SOONEST


class Written(NamedTuple):
    """An expiry of the tick's quotes."""

    when: When
    label: str
    time: float


@dataclass(frozen=True)
class Pairing:
    times: dict[float, float]
    """For each of the market's expiries that stays, the time that it now has."""
    labels: dict[str, float]
    """The time for which each label now stands. Only tenors and numbers have one that is kept."""

    @classmethod
    def of(
        cls,
        held: Sequence[float],
        labels: Mapping[str, float],
        fresh: Sequence[Written],
        timeline: Timeline,
        on_dates: bool,
    ) -> "Pairing":
        """A tenor takes over the expiry that was quoted under it, so that today's 1M replaces yesterday's. Other
        expiries pair by their time, or failing that by their label or their day."""
        gaps = np.abs(np.subtract.outer([each.time for each in fresh], held))
        same_time = {fresh[row]: held[column] for row, column in np.argwhere(gaps < SOONEST).tolist()}
        taken, paired = dict[float, Written](), set[Written]()

        def pair(each: Written, time: float | None) -> None:
            if time is not None and time not in taken and each not in paired:
                taken[time] = each
                paired.add(each)

        for each in fresh:
            pair(each, labels.get(each.label) if isinstance(each.when, Tenor) else None)
        for each, time in same_time.items():
            pair(each, time)
        for each in fresh:
            pair(each, labels.get(each.label))
        if unpaired := [each for each in fresh if each not in paired]:
            days: dict[date, list[float]] = {}
            for time in held:
                days.setdefault(timeline.expiry(time).expiry_date, []).append(time)
            for each in unpaired:
                that_day = days.get(timeline.expiry(each.when).expiry_date, [])
                if len(that_day) == 1 and (on_dates or not isinstance(each.when, datetime)):
                    pair(each, that_day[0])
        superseded = set(same_time.values()) - set(taken)
        times = {time: taken[time].time if time in taken else time for time in held if time not in superseded}
        renamed = {time for time, each in taken.items() if not isinstance(each.when, date)}
        kept = {label: times[time] for label, time in labels.items() if time in times and time not in renamed}
        return cls(times, kept | {each.label: each.time for each in fresh if not isinstance(each.when, date)})
