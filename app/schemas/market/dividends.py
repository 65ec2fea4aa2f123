"""A snapshot's dividends."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import Field

from app.schemas.common import Input, Time, write_time
from engine.curves.dividends import SAME_TIME, Dividend, DividendModel, Dividends
from engine.dates.timeline import Timeline
from engine.errors import Invalid, Notice, at


class DividendIn(Input):
    """On the ex-date the price S becomes S (1 - proportion) - cash."""

    ex_date: Time
    """An option that expires on this day expires ex dividend."""
    cash: Annotated[float, Field(ge=0, le=1e15)] = 0.0
    proportion: Annotated[float, Field(ge=0, le=0.99)] = 0.0


def resolve_dividends(
    given: Sequence[DividendIn], model: DividendModel, timeline: Timeline
) -> tuple[Dividends, list[Notice]]:
    """In any order. Those of one date, such as a special dividend beside the usual one, are added together."""
    dividends, passed = list[Dividend](), list[str]()
    for index, each in enumerate(given):
        with at(index):
            if not each.model_fields_set & {"cash", "proportion"}:
                raise Invalid("a dividend needs cash, a proportion or both", "cash")
        with at(index, "ex_date"):
            if timeline.has_gone_ex(each.ex_date) or (ex := timeline.ex_date(each.ex_date)).time <= 2 * SAME_TIME:
                passed.append(str(write_time(each.ex_date)))
            elif each.cash or each.proportion:
                dividends.append(Dividend(ex.time, ex.delivery, each.cash, each.proportion))
    detail = (
        f"{len(passed)} dividend(s) went ex by as_of, the last on {max(passed, default='')}; the spot is ex dividend"
    )
    return Dividends.of(dividends, model), [Notice("dividend_passed", detail)] if passed else []
