"""Turns a contract month, such as 202606 or Jun-26, into its expiry date."""

import re
from datetime import date, timedelta

from app.ingest.findings import ask
from app.ingest.known.contract_months import RULES, USUAL, MonthRule
from app.ingest.known.underlyings import underlying_of
from app.ingest.tables import moments
from app.ingest.tables.table import Table
from engine.dates.calendars import Calendar

_IN_DIGITS = (
    re.compile(r"(?P<year>20(?:1[3-9]|[2-9][0-9]))(?P<month>0[1-9]|1[0-2])(?:\.0)?"),  # 201206 may be 6 December 2020
    re.compile(r"(?P<year>20[0-9]{2})[/年-](?P<month>0?[1-9]|1[0-2])(?:月限?)?"),
    re.compile(r"(?P<month>0?[1-9]|1[0-2])[/-](?P<year>20[0-9]{2})"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday")
_WEEKS = ("first", "second", "third", "fourth")


def in_digits(text: str) -> date | None:
    """The first day of a month written like 202606, 2026-06 or 06/2026; None for other text."""
    match = next(filter(None, (pattern.fullmatch(text) for pattern in _IN_DIGITS)), None)
    return date(int(match["year"]), int(match["month"]), 1) if match else None


def expiry_in(month: date, table: Table, text: str) -> date:
    """The expiry in the month that `text` names, by the caller's rule or else the venue's. Reports the rule."""
    rule = _rule(table, text)
    day = rule.day.replace("_", " ").replace("friday", "Friday")
    reason = f"{text!r} names only a month"
    table.findings.infer("expiry_day", f"the {day}", f"{reason}; the rule of {rule.venue}" if rule.venue else reason)
    if not table.options.expiry_day:
        table.findings.warn("assumed", f"each expiry is taken as its month's {day}; the parameter expiry_day sets it")
    return _day_by(rule, month.replace(day=1))


def _rule(table: Table, text: str) -> MonthRule:
    if table.options.expiry_day:
        return MonthRule("the parameter expiry_day", table.options.expiry_day)
    rule = table.source.month_rule or _rule_of_underlying(table)
    if not in_digits(text) and (rule is None or rule.day == USUAL.day):
        return USUAL
    if rule is None:
        why = f"{table.where()}: {text!r} names only a month, and its day of expiry (such as third_friday) is not known"
        table.findings.defer(ask("expiry_day", why))
    return rule or USUAL


def _rule_of_underlying(table: Table) -> MonthRule | None:
    """The rule for the underlying that the caller or a column names, or else the sheet's or the file's name."""
    columns = [*table.columns("underlying"), *table.columns("root")]
    stated = list(filter(None, [table.options.underlying, *map(table.first, columns)]))
    names = [underlying_of(name.upper()).replace(" ", "") for name in stated or table.labels()]
    return next((rule for name in names for rule in RULES if re.fullmatch(rule.underlyings, name)), None)


def _day_by(rule: MonthRule, first: date) -> date:
    calendar = Calendar((rule.calendar,)) if rule.calendar else None
    if calendar and rule.day == "last_business_day_but_one":
        return calendar.preceding(calendar.month_end(first) - timedelta(days=1))
    week, weekday = rule.day.split("_")
    days = (first + timedelta(days=offset) for offset in range(31))
    candidates = [day for day in days if day.month == first.month and day.weekday() == _WEEKDAYS.index(weekday)]
    day = candidates[-1 if week == "last" else _WEEKS.index(week)]
    return calendar.preceding(day) if calendar else day


def is_month(text: str) -> bool:
    """Whether a text names a month and its year, in digits or in words."""
    return bool(in_digits(text) or moments.third_friday(text))
