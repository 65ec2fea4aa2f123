"""The calendar job: what is coming to a book."""

from collections.abc import Callable, Iterator
from functools import cached_property

from app.api.books import limits
from app.api.books.requests import CalendarJob
from app.api.books.work import BookWork, few, gathered, in_order, parts_of, unpriced_warnings, warnings_about
from app.jobs.work import Parts
from app.schemas.common import Json
from engine.calibration.calibrate import Progress
from engine.errors import Limit
from engine.portfolio.calendar import Calendar
from engine.portfolio.holdings import Fill, closed_rows, fills_of
from engine.portfolio.portfolio import Batch
from engine.portfolio.valuation import GroupValuation

_COST = 4  # as a multiple of the cost of a price


class CalendarWork(BookWork[CalendarJob]):
    """The job that lists a book's coming expiries, fixings, payments and ex-dates, and its barriers within reach."""

    name = "book_calendar"
    schema = CalendarJob

    def check(self) -> None:
        self.pin(snapshots=self.pinned(self.request.snapshots, "snapshots"))

    @cached_property
    def parts(self) -> list[list[Batch]]:
        """The batches of positions that each part of the job looks at."""
        return parts_of(self.book.batches, _COST)

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        result: Json = {"events": [], "fills": [], "errors": [], "warnings": []}
        for index, batch in enumerate(self.parts[part]):
            progress(index / len(self.parts[part]))
            markets = self.markets(self.request.snapshots, batch.underlying)
            for group in batch.groups:
                values = GroupValuation(group, markets)
                result["errors"] += [(row, self.unpriced_json(row, error)) for row, error in values.errors.items()]
                result["warnings"] += warnings_about(batch.underlying, values.notices)
                if values.is_priced.any():
                    result["events"] += self._events(values)
                    result["fills"] += fills_of(values)
        return result

    def _events(self, values: GroupValuation) -> Iterator[tuple[int, Json]]:
        underlying = values.group.account.underlying
        for event in Calendar(values, self.request.days).events():
            head = {"date": event.date, "type": event.type, "underlying": underlying}
            yield event.row, head | {"position": self.book.ids[event.row]} | event.facts

    def conclude(self, done: Parts) -> Json:
        closed = closed_rows([Fill(**fill) for fill in gathered(done, "fills")])
        events = in_order((row, event) for row, event in gathered(done, "events") if row not in closed)
        if len(events) > limits.CALENDAR_EVENTS:
            raise Limit(f"{len(events)} events are more than the limit of {limits.CALENDAR_EVENTS}", "days")
        errors = in_order(gathered(done, "errors"))
        return {
            "book": self.request.book,
            "snapshots": self.request.snapshots,
            "days": self.request.days,
            "events": sorted(events, key=lambda event: event["date"]),
            "unpriced": [each["id"] for each in errors],
            "errors": errors,
            "warnings": unpriced_warnings(len(errors)) + few(gathered(done, "warnings")),
        }
