"""A snapshot's dividends."""

from collections.abc import Sequence
from datetime import date
from typing import Annotated

from pydantic import Field

from app.schemas.common import Input, Time, write_time
from engine.curves.dividends import SAME_TIME, Dividend, DividendModel, Dividends
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Notice, at


class DividendIn(Input):
    """A discrete dividend. On the ex-date the price S becomes S (1 - proportion) - cash."""

    ex_date: Time
    """The ex-dividend date. An option that expires on this day expires ex dividend."""
    cash: Annotated[float, Field(ge=0, le=1e15)] = 0.0
    proportion: Annotated[float, Field(ge=0, le=0.99)] = 0.0

    def has_gone_ex(self, timeline: Timeline) -> bool:
        """Whether the price at the timeline's `as_of` is ex this dividend."""
        return timeline.has_gone_ex(self.ex_date) or timeline.ex_date(self.ex_date).time <= 2 * SAME_TIME


def passed_dividends(given: Sequence[DividendIn], timeline: Timeline) -> list[Dividend]:
    """Those of a snapshot's `dividends` that have gone ex, and so belong in its history."""
    passed = (each for each in given if each.has_gone_ex(timeline) and (each.cash or each.proportion))
    return [
        Dividend(0.0, 0.0, each.cash, each.proportion, each.ex_date if isinstance(each.ex_date, date) else None)
        for each in passed
    ]


def resolve_dividends(
    given: Sequence[DividendIn], model: DividendModel, timeline: Timeline
) -> tuple[Dividends, list[Notice]]:
    """The engine's future dividends, and a warning about any that have gone ex.

    They may be given in any order. Dividends on one date, such as a special beside the usual one, are added together.
    """
    dividends = list[Dividend]()
    passed = list[str]()
    for index, payout in enumerate(given):
        with at(index):
            if not payout.model_fields_set & {"cash", "proportion"}:
                raise Invalid("a dividend needs cash, a proportion or both", "cash")
        with at(index, "ex_date"):
            if payout.has_gone_ex(timeline):
                passed.append(str(write_time(payout.ex_date)))
            elif payout.cash or payout.proportion:
                ex = timeline.ex_date(payout.ex_date)
                dividends.append(Dividend(ex.time, ex.delivery, payout.cash, payout.proportion, ex.moment))
    detail = (
        f"{len(passed)} dividend(s) went ex by as_of, the last on {max(passed, default='')}; the spot is ex dividend"
    )
    return Dividends.of(dividends, model), [Notice("dividend_passed", detail)] if passed else []
