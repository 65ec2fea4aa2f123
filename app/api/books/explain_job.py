"""The P&L explain job: a book's P&L between two sets of snapshots."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np

from app.api.books.requests import ExplainJob
from app.api.books.work import (
    CHECKED_MARKETS,
    GREEKS_COST,
    BookWork,
    few,
    gathered,
    in_order,
    parts_of,
    unpriced_warnings,
    warnings_about,
)
from app.jobs.work import Parts
from app.schemas.common import Json
from engine.calibration.calibrate import Progress
from engine.errors import EngineError, Invalid, at
from engine.numerics.arrays import Floats
from engine.portfolio.attribution_path import AttributionPath, require_in_order
from engine.portfolio.pnl_by_greeks import TERMS
from engine.portfolio.pnl_explain import STEPS, PnlExplain
from engine.portfolio.portfolio import Batch
from engine.portfolio.valuation import default_book_dynamic
from engine.scenarios.shifted_market import TickDynamic


class ExplainWork(BookWork[ExplainJob]):
    """The job that splits a book's P&L by revaluation steps and by greeks."""

    name = "book_explain"
    schema = ExplainJob

    def check(self) -> None:
        if not self.request.start:
            raise Invalid("must name the snapshot of at least one underlying", "from")
        start, end = self.pinned(self.request.start, "from"), self.pinned(self.request.to, "to")
        self.pin(start=start, to=end)
        for underlying in islice((name for name in start if name in end), CHECKED_MARKETS):
            with at("to", underlying):
                require_in_order(self.snapshot(start[underlying]).market, self.snapshot(end[underlying]).market)

    @cached_property
    def parts(self) -> list[list[Batch]]:
        """The batches of positions that each part of the job explains."""
        return parts_of(self.book.batches, GREEKS_COST + len(AttributionPath._fields))

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        result: Json = {"sums": [], "positions": [], "warnings": []}
        for index, batch in enumerate(self.parts[part]):
            progress(index / len(self.parts[part]))
            paths_by_underlying, dynamic = self._attribution_paths(batch.underlying)
            for group in batch.groups:
                explained = PnlExplain(group, paths_by_underlying, dynamic)
                table = _table(explained)
                result["sums"].append(_sums_json(explained, table, dynamic))
                result["positions"] += [
                    (row, self.unpriced_json(row, error)) for row, error in explained.errors.items()
                ]
                if self.request.by_position:
                    result["positions"] += self._priced(explained, table)
                result["warnings"] += warnings_about(batch.underlying, explained.notices)
        return result | {"warnings": few(result["warnings"])}

    def _attribution_paths(self, underlying: str) -> tuple[dict[str, AttributionPath | EngineError], TickDynamic]:
        starts, ends = (self.markets(ids, underlying) for ids in (self.request.start, self.request.to))
        dynamic = self.request.smile_dynamic or default_book_dynamic(self.book.groups[underlying], starts)
        paths_by_underlying: dict[str, AttributionPath | EngineError] = {}
        for name in starts.keys() & ends.keys():
            try:
                paths_by_underlying[name] = AttributionPath.between(starts[name], ends[name], dynamic)
            except EngineError as error:
                paths_by_underlying[name] = error.reworded(
                    f"the earlier snapshot cannot be moved to this one: {error.detail}", "to", name
                )
        return paths_by_underlying, dynamic

    def _priced(self, explained: PnlExplain, table: Floats) -> Iterator[tuple[int, Json]]:
        total_name = explained.group.account.name
        end = explained.end
        for row, numbers in zip(end.rows[explained.is_priced].tolist(), table.T.tolist(), strict=True):
            position = {"id": self.book.ids[row], "total": total_name, "state": end.states.get(row, "alive")}
            if error := _standard_error(explained, row):
                position["standard_error"] = error
            yield row, position | _pnl_json(numbers)

    def conclude(self, done: Parts) -> Json:
        totals: dict[str, Json] = {}
        for sums_of_group in gathered(done, "sums"):
            name = sums_of_group.pop("name")
            sums_of_group["numbers"] = np.array(sums_of_group["numbers"])
            if totals.setdefault(name, sums_of_group) is not sums_of_group:
                for field in ("numbers", "positions", "unpriced", "standard_error"):
                    totals[name][field] += sums_of_group[field]
        for total in totals.values():
            total |= _pnl_json(total.pop("numbers").tolist())
        positions = in_order(gathered(done, "positions"))
        unpriced = [position["id"] for position in positions if "error" in position]
        return {
            "book": self.request.book,
            "from_snapshots": self.request.start,
            "to_snapshots": self.request.to,
            "positions": positions,
            "totals": totals,
            "unpriced": unpriced,
            "warnings": unpriced_warnings(len(unpriced)) + few(gathered(done, "warnings")),
        }


def _table(explained: PnlExplain) -> Floats:
    """Prices, steps and greek terms as [number, priced position], in the order that `_pnl_json` reads."""
    steps, terms = (explained.steps[name] for name in STEPS), (explained.by_greeks[name] for name in TERMS)
    return np.array([explained.start.prices, explained.end.prices, *steps, *terms])[:, explained.is_priced]


def _standard_error(explained: PnlExplain, row: int) -> float:
    return explained.start.standard_errors.get(row, 0.0) + explained.end.standard_errors.get(row, 0.0)


def _sums_json(explained: PnlExplain, table: Floats, dynamic: TickDynamic) -> Json:
    group = explained.group
    errors = (_standard_error(explained, row) for row in group.trades if row not in explained.errors)
    return group.account._asdict() | {
        "name": group.account.name,
        "smile_dynamic": dynamic,
        "positions": group.rows.size,
        "unpriced": len(explained.errors),
        "standard_error": sum(errors, 0.0),
        "numbers": table.sum(axis=1).tolist(),
    }


def _pnl_json(numbers: Sequence[float]) -> Json:
    """One P&L explain as JSON. The P&L is the sum of the steps, so that they add up to the last bit."""
    before, after, *rest = numbers
    steps, terms = rest[: len(STEPS)], rest[len(STEPS) :]
    return {
        "profit": sum(steps),
        "from_price": before,
        "to_price": after,
        "steps": dict(zip(STEPS, steps, strict=True)),
        "by_greeks": dict(zip(TERMS, terms, strict=True)),
        "unexplained": sum(steps) - sum(terms),
    }
