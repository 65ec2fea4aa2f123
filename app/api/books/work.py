"""The base class and helpers of the jobs on a book."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import cached_property
from typing import Any, Generic, TypeVar

from app.api.books.currencies import Currencies, reporting_currency
from app.api.books.prepared import PreparedBook, prepared_book
from app.api.books.requests import CalendarJob, ExplainJob, InOneCurrency, RiskJob, ScenariosJob, TotalsJob
from app.jobs.work import Parts, Work
from app.problems import row_error
from app.schemas.common import Json, read_moment
from app.store.book_outline import Outline
from engine.currencies import base_currency
from engine.dates.timeline import time_order
from engine.errors import EngineError, Invalid, Notice, at
from engine.market import Market
from engine.portfolio.groups import packed
from engine.portfolio.portfolio import Batch
from engine.portfolio.position import CASH, cash_market

Request = TypeVar("Request", RiskJob, ScenariosJob, ExplainJob, CalendarJob, TotalsJob)
PART_COST = 300.0
"""The target milliseconds of a part: long against a step's overhead, and short enough for other jobs to pass."""
GREEKS_COST = 15
"""The cost of a position's greeks, as a multiple of the cost of its price."""
CHECKED_MARKETS = 8
"""The number of markets on which a new request is checked.

The rest may not be cached, so their faults become errors of their positions.
"""
_WARNINGS_OF_A_CODE = 5
_END_OF_TIME = date(2301, 1, 1)


class BookWork(Work[Request], Generic[Request]):
    """The base of the jobs that value a stored book."""

    outline: Outline

    def prepare(self) -> None:
        self.outline = self.stores.books.outline(self.request.book, deleted_too=self.accepted)
        if not self.accepted:
            self.pin(book=self.outline.id)
            self.check()

    def check(self) -> None:
        """Refuse what is wrong with a new request, and pin its snapshots."""

    @cached_property
    def book(self) -> PreparedBook:
        """The book as the engine's portfolio."""
        return prepared_book(self.stores.books, self.outline.id)

    @cached_property
    def currencies(self) -> Currencies | None:
        """What finds the request's exchange rates. None if it has no reporting currency."""
        currency = reporting_currency(self.request, self.outline) if isinstance(self.request, InOneCurrency) else None
        return Currencies(self.stores, self.outline, currency) if currency else None

    def pinned(self, given: Mapping[str, str], field: str) -> dict[str, str]:
        """The id of each underlying's snapshot, by default its latest.

        An underlying that has none is left out, and its positions are unpriced. A pair that is given for its
        exchange rate is included.
        """
        underlyings = self.outline.underlyings
        snapshots = self.stores.snapshots
        ids = {}
        for underlying, reference in given.items():
            with at(field, underlying):
                if underlying not in underlyings and not (self.currencies and base_currency(underlying)):
                    raise Invalid("the book has no position on this underlying")
                ids[underlying] = self.snapshot_id(reference)
                if (its_underlying := snapshots.field(ids[underlying], "underlying")) != underlying:
                    raise Invalid(f"is a snapshot of {its_underlying!r}")
        resolved = {name: ids.get(name) or snapshots.resolve(f"latest:{name}") for name in underlyings}
        pinned = {name: snapshot_id for name, snapshot_id in resolved.items() if snapshot_id} | ids
        self.snapshot_ids.update(pinned.values())
        return pinned

    def markets(self, snapshots: Mapping[str, str], underlying: str) -> dict[str, Market]:
        """The markets that an underlying's positions read, by underlying."""
        if underlying == CASH:
            return {CASH: cash_market(self.newest_time(snapshots))}
        needed = self.outline.needs[underlying]
        return {name: self.snapshot(snapshots[name]).market for name in needed if name in snapshots}

    def newest_time(self, snapshots: Mapping[str, str]) -> date:
        """The latest `as_of` of the book's underlyings. With no snapshot, a time by which everything has been dealt."""
        ids = (snapshots[name] for name in self.outline.underlyings if name in snapshots)
        times = (read_moment(self.stores.snapshots.field(each, "as_of", deleted_too=True)) for each in ids)
        return max(times, key=time_order, default=_END_OF_TIME)

    def unpriced_json(self, row: int, error: EngineError) -> Json:
        """The id and error of a position that could not be priced."""
        return {"id": self.book.ids[row]} | row_error(error)


def parts_of(batches: Iterable[Batch], prices: float) -> list[list[Batch]]:
    """Pack batches into job parts, for work that costs `prices` pricings of each position."""
    return packed(batches, PART_COST / prices)


def gathered(done: Parts, name: str) -> Iterator[Any]:
    """The items of the list `name` in every finished part, in order."""
    return (item for part in done.values() for item in part[name])


def in_order(placed: Iterable[tuple[int, Json]]) -> list[Json]:
    """The positions of (row, position) pairs, sorted by row."""
    return [position for _, position in sorted(placed, key=lambda pair: pair[0])]


def warnings_about(underlying: str, notices: Iterable[Notice]) -> list[Json]:
    """The warnings of one underlying's positions. A notice's `rows` are not the book's, so they are left out."""
    data = {"underlying": underlying}
    return few({"code": notice.code, "detail": f"{underlying}: {notice.detail}", "data": data} for notice in notices)


def few(warnings: Iterable[Json]) -> list[Json]:
    """The warnings without repeats, and only the first few of each code, since a large book could have thousands."""
    kept = []
    counts = Counter[str]()
    for warning in {(each["code"], each["detail"]): each for each in warnings}.values():
        counts[warning["code"]] += 1
        if counts[warning["code"]] <= _WARNINGS_OF_A_CODE:
            kept.append(warning)
    return kept


def unpriced_warnings(count: int) -> list[Json]:
    """A warning that `count` positions are missing from the totals, unless `count` is 0."""
    detail = f"{count} position(s) could not be priced, and the totals lack them"
    return [{"code": "unpriced", "detail": detail, "data": {"count": count}}] if count else []
