"""Match the expiries of a tick's quotes to those that the market already has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from engine.dates.tenors import Tenor
from engine.dates.timeline import Timeline, When
from engine.scenarios.move_since_fit import SOONEST


class Written(NamedTuple):
    """An expiry of the tick's quotes: as it was written, its label, and its time in years."""

    when: When
    label: str
    time: float


@dataclass(frozen=True)
class Pairing:
    """The result of matching a tick's expiries to the market's. Times are in years."""

    times: dict[float, float]
    """The new time of each of the market's expiries that stays, keyed by its old time."""
    labels: dict[str, float]
    """The time that each label stands for after the tick. Only the labels of tenors and numbers are kept."""

    @classmethod
    def of(
        cls,
        held: Sequence[float],
        labels: Mapping[str, float],
        fresh: Sequence[Written],
        timeline: Timeline,
        on_dates: bool,
    ) -> "Pairing":
        """Pair the tick's `fresh` expiries with the market's, whose times are `held`.

        A tenor takes over the expiry that was quoted under it, so that today's 1M replaces yesterday's. Other expiries
        pair by their time, or failing that by their label or their day.
        """
        gaps = np.abs(np.subtract.outer([written.time for written in fresh], held))
        same_time = {fresh[row]: held[column] for row, column in np.argwhere(gaps < SOONEST).tolist()}
        taken, paired = dict[float, Written](), set[Written]()

        def pair(written: Written, time: float | None) -> None:
            if time is not None and time not in taken and written not in paired:
                taken[time] = written
                paired.add(written)

        for written in fresh:
            pair(written, labels.get(written.label) if isinstance(written.when, Tenor) else None)
        for written, time in same_time.items():
            pair(written, time)
        for written in fresh:
            pair(written, labels.get(written.label))
        if unpaired := [written for written in fresh if written not in paired]:
            days: dict[date, list[float]] = {}
            for time in held:
                days.setdefault(timeline.expiry(time).expiry_date, []).append(time)
            for written in unpaired:
                that_day = days.get(timeline.expiry(written.when).expiry_date, [])
                if len(that_day) == 1 and (on_dates or not isinstance(written.when, datetime)):
                    pair(written, that_day[0])
        superseded = set(same_time.values()) - set(taken)
        times = {time: taken[time].time if time in taken else time for time in held if time not in superseded}
        renamed = {time for time, written in taken.items() if not isinstance(written.when, date)}
        kept = {label: times[time] for label, time in labels.items() if time in times and time not in renamed}
        return cls(
            times, kept | {written.label: written.time for written in fresh if not isinstance(written.when, date)}
        )
