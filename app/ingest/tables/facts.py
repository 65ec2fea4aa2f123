"""Finds the underlying and the quote date: from the caller, else a column, a title, a footer or the file's name."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from app.ingest.chains.symbols import Series, read_symbol, read_symbols
from app.ingest.findings import Findings, ask, listed
from app.ingest.known.sources import UNDERLYING_IN_FILE_NAME, UNDERLYING_IN_TITLE
from app.ingest.known.underlyings import RECOGNISABLE, is_adjusted, underlying_of
from app.ingest.options import Options
from app.ingest.tables import expiries, moments, numbers, titles
from app.ingest.tables.columns import Coded
from app.ingest.tables.table import Table
from app.ingest.tables.titles import Remark, Sections
from engine.dates.closures import CURRENCIES
from engine.errors import Invalid
from engine.numerics.arrays import Bools

_TICKER = re.compile(r"[$^]?[A-Z][A-Z0-9.&/_-]{0,11}(?: US)?(?: INDEX| EQUITY| CURNCY)?", re.IGNORECASE)
_STAND_IN_DAY = date(2000, 1, 3)
_AGREEING_SHARE = 0.8
_MOST_SWEEPS = 24 * 60
_BUSY_DAY, _SESSION = 5, timedelta(hours=7)


class Selection(NamedTuple):
    """The chosen underlying and day, and the rows that belong to them."""

    underlying: str
    as_of: date
    kept: list[Bools]
    """A mask of the chosen rows for each table."""


def is_pair(name: str) -> bool:
    """Whether a name is a currency pair, such as EURUSD or EUR/USD."""
    return name[:3] in CURRENCIES and name[3:].lstrip("/") in CURRENCIES


def select(
    tables: Sequence[Table], names: Sequence[Coded[str]], zone: tzinfo, options: Options, findings: Findings
) -> Selection:
    """Choose one underlying and one day, and report other rows as left out. `names` has each row's underlying."""
    distinct = sorted({name for column in names for name in column.values} - {""})
    underlying = _choose_underlying(distinct, tables, options, findings)
    kept = [column.where(lambda name: len(distinct) < 2 or name == underlying.upper()) for column in names]
    quoted = [moments_quoted(table, zone) for table in tables]
    seen = {when for column, rows in zip(quoted, kept, strict=True) for when in column[rows].values if when}
    chosen = [table for table, rows in zip(tables, kept, strict=True) if rows.any()]
    as_of = _choose_as_of(seen, chosen, zone, options, findings)
    days = {moments.day_of(when) for when in seen}
    if len(days) > 1 and moments.day_of(as_of) not in days:
        raise ask("as_of", f"the file holds several days, and {moments.day_of(as_of)} is not among them")
    for table, column, rows in zip(tables, quoted, kept, strict=True):
        table.leave_out(~rows, "of another underlying or deliverable")
        if len(days) > 1:
            of_the_day = column.where(lambda when: when and moments.day_of(when) == moments.day_of(as_of))
            table.leave_out(rows & ~of_the_day, "of another day")
            rows &= of_the_day
    return Selection(underlying, as_of, kept)


def at_last_sweep(selection: Selection, tables: Sequence[Table], zone: tzinfo) -> Selection:
    """For files that list the whole chain repeatedly through the day, keep only the last listing up to `as_of`."""
    if not isinstance(as_of := selection.as_of, datetime):
        return selection
    columns = [moments_quoted(table, zone) for table in tables]
    stamps = [each.array(lambda when: when.timestamp() if isinstance(when, datetime) else np.inf) for each in columns]
    of_the_day = np.concatenate([each[kept] for each, kept in zip(stamps, selection.kept, strict=True)])
    times, sizes = np.unique(of_the_day, return_counts=True)
    earlier = np.flatnonzero(times <= as_of.replace(tzinfo=as_of.tzinfo or UTC).timestamp())
    if not earlier.size or times.size > _MOST_SWEEPS or sizes[earlier[-1]] < sizes.max() / 2:
        return selection
    kept = [rows & (each == times[earlier[-1]]) for each, rows in zip(stamps, selection.kept, strict=True)]
    for table, before, after in zip(tables, selection.kept, kept, strict=True):
        table.leave_out(before & ~after, "quoted at another time of the day", warns=True)
    return selection._replace(kept=kept)


def underlyings(table: Table, series: Coded[Series | None] | None = None) -> Coded[str]:
    """Each row's underlying; empty where the table does not say."""
    named = _name_column(table, "underlying") or Coded.constant(_in_file_name(table), len(table))
    roots = _name_column(table, "root") or Coded.constant("", len(table))
    if series is None:
        return named.beside(roots).map(lambda pair: _underlying(*pair))
    return named.beside(roots).beside(series).map(lambda row: _underlying_of_series(*row[0], row[1]))


def _underlying(named: str, root: str) -> str:
    """Prefer the name to the root, as one index has had many roots, unless the root marks another deliverable."""
    return root if not named or is_adjusted(root, named) else named


def _underlying_of_series(named: str, root: str, series: Series | None) -> str:
    if series is None:
        return _underlying(named, root)
    own = underlying_of(series.root)
    return (
        _underlying(named, own) if series.venue == "us" and named in RECOGNISABLE and not own.startswith(named) else own
    )


def _name_column(table: Table, meaning: str) -> Coded[str] | None:
    for column in table.columns(meaning):
        top = table.top(column)
        is_named = table.options.columns.given(table.header[column]) is not None
        if not top or any(map(read_symbol, top)) or (any(map(numbers.readings, top)) and not is_named):
            continue
        names = table.read(column, lambda text: underlying_of(text.upper()) or None, "a name").filled_down()
        if not is_named and meaning != "root" and _are_contracts(names):
            continue
        table.used[column] = meaning
        return names.map(lambda name: name or underlying_of(top[0].upper()))  # noqa: B023 (called at once)
    return None


def _are_contracts(names: Coded[str | None]) -> bool:
    """Whether names are option symbols in an unknown format: nearly every row has its own, or they hold a strike."""
    with_strikes = sum(bool(re.search(r"[0-9]{3}|\.[A-Z]{2}$", name or "")) for name in names.values)
    return len(names.values) > max(4, len(names) / 3) or (len(names.values) > 4 and with_strikes == len(names.values))


def _in_file_name(table: Table) -> str:
    matches = (re.match(pattern, table.sheet.file, re.IGNORECASE) for pattern in UNDERLYING_IN_FILE_NAME)
    return next((underlying_of(match[1].upper()) for match in matches if match), "")


def _choose_underlying(distinct: list[str], tables: Sequence[Table], options: Options, findings: Findings) -> str:
    """Choose the underlying. The caller's name picks one of several in the files, or renames the only one."""
    standard = [name for name in distinct if name[:-1] not in distinct or not is_adjusted(name, name[:-1])]
    if (
        len(distinct) > 1
        and (options.underlying or "").upper() not in distinct
        and (options.underlying or len(standard) > 1)
    ):
        why = f"the file holds {len(distinct)} underlyings ({listed(distinct[:10])}) and a snapshot is of one"
        findings.defer(ask("underlying", why))
        return distinct[0]
    if options.underlying:
        return options.underlying
    if standard:
        findings.infer("underlying", standard[0], "the file names it")
        return standard[0]
    for table in tables:
        if name := next(_names_in_titles(table), None):
            findings.infer("underlying", name, "the file's title or name holds it")
            return name
    findings.defer(ask("underlying", "the file does not name its underlying"))
    return ""


def _names_in_titles(table: Table) -> Iterator[str]:
    """Yield candidate underlyings from titles, footers and the file's name, the most reliable first."""
    title_rows = titles.titles(table)
    for caption in (*title_rows, *titles.footers(table)):
        stated = (text for _, text in caption.stated("underlying") if _TICKER.fullmatch(text))
        yield from (underlying_of(text.upper()) for text in stated if not table.options.columns.meanings(text))
    cboe, *others = UNDERLYING_IN_TITLE
    yield from (match[1] for title in title_rows if (match := re.match(cboe, title.cells[0].upper())))
    words = [word.upper() for word in table.labels() + [word for title in title_rows for word in title.text.split()]]
    yield from (word for word in words if word in RECOGNISABLE or is_pair(word))
    yield from (one + other for one, other in pairwise(words) if len(one) == 3 and is_pair(one + other))
    for pattern in others:
        matches = (re.match(pattern, title.text) for title in title_rows if not title.right)
        yield from (underlying_of(match[1].upper()) for match in matches if match)


def moments_quoted(table: Table, zone: tzinfo, meaning: str = "as_of") -> Coded[date | None]:
    """When each row was quoted, if a column says. A blank repeats the row above."""
    column = table.use(meaning, lambda text: not re.fullmatch(r"[0-9]{1,2}:[0-9:.]+ ?[A-Za-z]{0,6}", text))
    if column is None:
        return Coded.constant(None, len(table))
    zone = table.source.zone or zone

    def read(text: str) -> date | None:
        return None if text.lower() in numbers.BLANKS or text == "0" else moments.in_zone(table.moment(text), zone)

    return table.read(column, read, "a date").filled_down()


def _choose_as_of(seen: set[date], tables: Sequence[Table], zone: tzinfo, options: Options, findings: Findings) -> date:
    """Choose the quote time. A date from the caller picks that day's rows, and keeps their time of day."""
    asked, reason = options.as_of, "a column gives it"
    if isinstance(asked, datetime):
        return asked
    if not seen and not asked:
        undated, reason = _undated(tables, zone, findings)
        seen = {moments.in_zone(when, zone) for when in undated}
    days = sorted({moments.day_of(when) for when in seen})
    if len(days) > 1 and asked not in days:
        why = f"the file holds {len(days)} days, {days[0]} to {days[-1]}, and a snapshot is of one"
        why += " (if they are expiries or last trades, say so in the parameter columns instead)"
        findings.defer(ask("as_of", why))
        return days[-1]
    if asked and asked not in days:
        return asked
    if not days:
        findings.defer(ask("as_of", "the file does not say when it was quoted"))
        return _STAND_IN_DAY
    day = asked or days[0]
    found = max((when for when in seen if isinstance(when, datetime) and when.date() == day), default=day)
    if found != asked:
        findings.infer("as_of", found, reason)
    return found


def _undated(tables: Sequence[Table], zone: tzinfo, findings: Findings) -> tuple[list[date], str]:
    """The quote dates of tables with no date column, and the reason to report for them."""
    ways = (
        (_in_titles, "the title gives it"),
        (lambda table: _last_update(table, zone), "when the latest quote was updated"),
        (_before_expiry, "each expiry less its time to expiry"),
        (_in_footers, "the footer gives it"),
        (_in_name, "the file's name holds it"),
    )
    for way, reason in ways:
        if found := [when for table in tables if (when := way(table))]:
            return found, reason
    if traded := _last_trade(tables, zone):
        findings.assume("as_of", traded, "the file has no date of its own, and this is its latest trade")
    return [traded] if traded else [], ""


def _in_titles(table: Table) -> date | None:
    headings = [heading.cells for heading in Sections(table, range(len(table.header))).of_expiry.values if heading]
    is_heading = {id(row) for row in table.titles if row[: len(table.header)] in headings}
    candidates = [title for title in titles.titles(table) if id(title.cells) not in is_heading or title.has("expiry")]
    return _first_date(table, candidates, "as_of", "bare")


def _in_footers(table: Table) -> date | None:
    footers = titles.footers(table)
    return _first_date(table, [each for each in footers if each.has("as_of") or each.stated("as_of")], "as_of", "bare")


def _in_name(table: Table) -> date | None:
    """The quote date in the file's name. If nothing else gives an expiry, a lone date there is the expiry instead."""
    sheet, file = titles.names(table)
    has_expiries = (
        any(table.find(meaning) is not None for meaning in ("expiry", "days", "months"))
        or any(len(table.top(column)) > 1 for column in table.columns("contract_month"))
        or table.find("years", table.number) is not None
        or table.find("symbol", read_symbol) is not None
        or any(Sections(table, range(len(table.header))).of_expiry.values)
        or file.has("expiry")
        or sheet.has("expiry", "bare")
        or moments.tenor(table.first(0)) is not None
        or table.options.expiry is not None
    )
    found = _first_date(table, [file], "as_of", "bare") if has_expiries else None
    return None if found and _all_expire_on(table, found) else found


def _all_expire_on(table: Table, day: date) -> bool:
    if (column := table.find("symbol", read_symbol)) is not None:
        return {series.day for series in read_symbols(table.body[column].chunks()).series.values if series} == {day}
    column = table.find("expiry")
    return column is not None and table.top(column) == [day.isoformat()]


def _first_date(table: Table, candidates: list[Remark], *roles: str) -> date | None:
    found = next((when for caption in candidates if (when := caption.date(*roles))), None)
    return moments.day_of(found) if found and table.source.local_clock else found


def _last_update(table: Table, zone: tzinfo) -> date | None:
    updates = filter(None, moments_quoted(table, zone, "updated_at").values)
    return max(updates, key=lambda when: moments.years_to(when, datetime(2000, 1, 1, tzinfo=UTC)), default=None)


def _last_trade(tables: Sequence[Table], zone: tzinfo) -> datetime | None:
    """The latest trade time, provided that several options traded that day, as they always do in a liquid chain."""
    try:
        columns = [moments_quoted(table, zone, "traded_at") for table in tables]
    except Invalid:
        return None
    times = sorted({when for column in columns for when in column.values if isinstance(when, datetime)})
    is_busy = len(times) >= _BUSY_DAY and times[-1] - times[-_BUSY_DAY] < _SESSION
    return times[-1] if is_busy else None


def _before_expiry(table: Table) -> date | None:
    starts: Counter[date] = Counter()
    for end, days in _days_to_expiries(table).items():
        with suppress(OverflowError):
            starts[moments.day_of(end) - timedelta(days=round(days))] += 1
    return next((day for day, count in starts.items() if count > _AGREEING_SHARE * starts.total()), None)


def _days_to_expiries(table: Table) -> dict[date, float]:
    expiry = table.find("expiry")
    years = table.find("years", table.number)
    days = table.find("days", table.number)
    if expiry is None or (years is None and days is None):
        headings = filter(None, Sections(table, range(len(table.header))).of_expiry.values)
        return {end: each.days for each in headings if each.days is not None and (end := each.date("expiry", "bare"))}
    spans = table.hints(days) if days is not None else 365.25 * table.hints(years)
    ends = expiries.times(table, expiry)
    last_spans = np.zeros(len(ends.values))
    last_spans[ends.codes] = np.nan_to_num(spans)
    return {
        end: span for end, span in zip(ends.values, last_spans.tolist(), strict=True) if isinstance(end, date) and span
    }
