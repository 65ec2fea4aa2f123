"""Reads cash dividends, and joins them with those that the caller gives."""

import math
import re
from collections import defaultdict
from datetime import date

import numpy as np

from app.ingest.findings import Findings, ask
from app.ingest.histories.tables import Daily, day_at, matching
from app.ingest.known.history_names import KIND, NOT_CASH
from app.ingest.tables.moments import years_to
from app.schemas.common import Json, read_time
from engine.errors import Invalid

_SAME_DIVIDEND_DAYS = 7
"""Ex-dates from two sources that are nearer than this are those of one dividend."""


def cash_dividends(tables: list[Daily], today: date, findings: Findings) -> tuple[list[Json], list[Json]]:
    """The dividends that have gone ex by `today`, and those to come, each in date order."""
    cash: dict[date, float] = {}
    tables = [daily for daily in tables if daily.column("dividend") is not None]
    for daily in tables:
        for day, amount in _cash_by_day(daily).items():
            known = cash.setdefault(day, amount)
            if not math.isclose(known, amount):
                raise daily.table.fault(f"the dividend of {day} is {amount:g}, but {known:g} in another file")
    gone: list[Json] = []
    coming: list[Json] = []
    for day in sorted(cash):
        (gone if day <= today else coming).append({"ex_date": day.isoformat(), "cash": cash[day]})
    if tables:
        files = "; ".join(sorted(daily.table.where() for daily in tables))
        reason = f"from {files}" if coming else f"from {files}; none is projected from the past"
        findings.infer("dividends", f"{len(coming)} to come, {len(gone)} gone ex", reason)
    return gone, coming


def _cash_by_day(daily: Daily) -> dict[date, float]:
    """Each ex-date's cash. Rows on one day, such as a special beside the usual, are added unless they are copies."""
    table, amount = daily.table, daily.column("dividend")
    dated = daily.column("ex_date")
    dated = daily.column("date") if dated is None else dated
    assert amount is not None
    assert dated is not None
    if (kind := matching(table, KIND)) is not None:
        other = table.body[kind].coded().where(lambda text: re.search(NOT_CASH, text.lower()))
        table.leave_out(other, "that are not cash dividends", warns=True)
        daily = Daily(table := table.take(~other), daily.underlying)
    if "%" in table.header[amount] or table.body[amount].holds("%"):
        raise ask("dividends", f"{table.where()} has percentages, and a file's dividends are cash for one share")
    days, amounts = daily.days(dated), daily.numbers(amount)
    if (amounts < 0).any():
        raise table.fault("a dividend is negative", int((amounts < 0).argmax()))
    paid = amounts > 0
    split = paid & daily.before_split(days) & (not daily.is_named(amount))
    table.leave_out(paid & np.isnan(days), "of dividends with no ex-date", warns=True)
    table.leave_out(split, "of dividends that are adjusted for a later split", warns=True)
    if "close" not in table.used.values():
        table.leave_out(~paid, "with no dividend", warns=bool(np.isnan(amounts).any()))
    kept = paid & ~split & ~np.isnan(days)
    rows = zip(*table.take(kept).body, strict=True)
    distinct = dict(zip(rows, zip(days[kept].tolist(), amounts[kept].tolist(), strict=True), strict=True))
    by_day: dict[date, list[float]] = defaultdict(list)
    for day, cash in distinct.values():
        by_day[day_at(day)].append(cash)
    return {day: float(f"{math.fsum(each):.12g}") for day, each in by_day.items()}


def joined_with_files(given: list[Json], request: Json) -> list[Json]:
    """The files' dividends to come, with those of the parameter that the files lack. A contradiction is refused."""
    coming = request.get("dividends", [])
    filed = [*request.get("history", {}).get("dividends", []), *coming]
    if not filed:
        return given
    as_of = date.fromisoformat(request["as_of"][:10])
    by_days = {round(_days_to(each, as_of)): each for each in filed}
    added = []
    for dividend in given:
        days = _days_to(dividend, as_of)
        nearest = min(by_days, key=lambda each: abs(each - days))
        theirs = by_days[nearest]
        if not abs(nearest - days) < _SAME_DIVIDEND_DAYS:
            added.append(dividend)
        elif abs(nearest - days) > 0.5 or dividend.get("cash") != theirs["cash"] or dividend.get("proportion"):
            seen = f"contradicts the files, which have {theirs['cash']:g} going ex on {theirs['ex_date']}"
            raise Invalid(f"the dividend of {dividend['ex_date']} {seen}; correct it or leave it out", "dividends")
    return sorted([*coming, *added], key=lambda each: _days_to(each, as_of))


def _days_to(dividend: Json, as_of: date) -> float:
    """The days to a dividend's ex-date; NaN if it has none that is valid, which the request's schema then refuses."""
    try:
        return 365 * years_to(read_time(dividend["ex_date"]), as_of)
    except (KeyError, TypeError, ValueError, OverflowError):
        return math.nan
