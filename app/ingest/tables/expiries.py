"""Reads columns of dates, tenors and times to expiry."""

import re

import numpy as np

from app.ingest.tables import contract_months, moments
from app.ingest.tables.columns import Coded
from app.ingest.tables.table import Table
from engine import limits
from engine.dates.tenors import Tenor
from engine.dates.timeline import When
from engine.numerics.arrays import Floats

_SERIAL_DATES_FROM = 18_000
"""Numbers from here up are spreadsheet dates. It falls in 1949, and is more days than any option runs."""
_LISTED_YEARS = 6
_USUAL_YEARS, _LONGEST_LADDER = 10, 30
"""Plausible longest expiries. Few markets are quoted past the first; FX runs to the second, via 1, 5 and 10 years."""
_WHAT = "a date, a tenor or a number of years (a column of days must be named so)"


def expiry_column(table: Table) -> Coded[When] | None:
    """Each row's expiry, from a column of expiries or else of days, years or months; None if there is none."""
    if (column := table.use("expiry")) is not None:
        return times(table, column)
    for unit in ("days", "years", "months"):
        if (column := table.use(unit, table.number)) is not None:
            return times(table, column, unit)
    return None


def times(table: Table, column: int, unit: str | None = None) -> Coded[When]:
    """Read a column of dates, contract months, tenors or times to expiry.

    A blank repeats the row above, as under merged cells. Bare numbers are years unless `unit` says otherwise.
    """
    by_month = bool(table.top(column)) and all(map(moments.third_friday, table.top(column)))
    if by_month:
        _require_years(table, column)

    def read(text: str) -> When | None:
        if not text:
            return None
        month = moments.third_friday(text) if by_month else None if unit else contract_months.in_digits(text)
        return contract_months.expiry_in(month, table, text) if month else _time(table, text, unit)

    parsed = table.read(column, read, _WHAT).filled_down()
    if None in parsed.values:
        raise table.fault(f"{table.header[column]!r} is blank", 0)
    if unit in (None, "years"):
        _check_years(table, column, np.array([each for each in parsed.values if isinstance(each, float) and each]))
    return Coded([each for each in parsed.values if each is not None], parsed.codes)


def _check_years(table: Table, column: int, years: Floats) -> None:
    """Warn or raise if bare numbers under a header such as T or Maturity could be days or months instead of years."""
    header = table.header[column]
    given = table.options.columns.given(header)
    if not years.size or (given and given.name == "years") or re.search(r"(?i)year|yrs|yte", header):
        return
    is_ladder = {1, 5, 10} <= set(years.tolist()) and years.max() <= _LONGEST_LADDER
    remedy = f"name it so, or give columns=days:{header[:40]} (or months, or years)"
    if not is_ladder and years.max() > (_USUAL_YEARS if years.min() >= 1 else _LONGEST_LADDER):
        raise table.fault(f"{header[:40]!r} could be days, months or years; {remedy}")
    if years.max() > (2 if years.min() >= 1 else _USUAL_YEARS):
        table.findings.warn("assumed", f"{header[:40]!r} is read as years; if it is not, {remedy}")


def _require_years(table: Table, column: int) -> None:
    """Raise `Invalid` if cells such as "Mar 27" and "Apr 17" are days with no year, rather than months with one.

    Read as years, those numbers would lie further apart than options are listed.
    """
    texts = table.top(column)
    if all(map(moments.may_lack_year, texts)):
        years = [int(text.split()[1]) for text in texts]
        as_of = table.options.as_of
        if max(years) - min(years) > _LISTED_YEARS or (as_of and 2000 + min(years) < as_of.year):
            raise table.fault(f"{texts[0]!r} under {table.header[column][:40]!r} seems to be a day with no year", 0)


def _time(table: Table, text: str, unit: str | None) -> When:
    if tenor := moments.tenor(text):
        return tenor
    value = table.number(text)
    if value is None or value >= _SERIAL_DATES_FROM:
        return table.moment(text)
    years = value / {"days": 365, "months": 12}.get(unit or "", 1)
    if not 0 <= years <= limits.YEARS:
        raise ValueError(text)
    return Tenor(months=int(value)) if unit == "months" and value.is_integer() and value else years
