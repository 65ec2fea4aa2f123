"""The scenario ladder job: a book's P&L over a grid of spot shifts, vol shifts and days.

A part of the job is some cells for one underlying's pricing groups, which share each shifted market.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from app.api.books import limits
from app.api.books.requests import ScenariosJob
from app.api.books.work import CHECKED_MARKETS, PART_COST, BookWork, few, gathered, unpriced_warnings, warnings_about
from app.jobs.work import Parts
from app.limits import ROW_ERRORS
from app.schemas.common import Json
from engine.calibration.calibrate import Progress
from engine.errors import EngineError, Limit
from engine.market import Market
from engine.portfolio.groups import Markets
from engine.portfolio.ladder import Ladder
from engine.portfolio.portfolio import Batch, batched
from engine.portfolio.totals import add_to
from engine.scenarios.shift import MarketShift
from engine.scenarios.shifted_market import default_dynamic

_MOST_PARTS = 2_000  # roughly: beyond this, parts grow in size and not in number
_SHIFT_COST = 2.0  # milliseconds to shift one market


class _Part(NamedTuple):
    batch: Batch
    cells: range


class ScenariosWork(BookWork[ScenariosJob]):
    """The job that revalues a book in every cell of a scenario ladder."""

    name = "book_scenarios"
    schema = ScenariosJob

    def check(self) -> None:
        request = self.request
        if (pnl_count := request.size * len(self.outline.needs)) > limits.PROFITS:
            detail = f"the cells times the underlyings come to {pnl_count}, above the limit of {limits.PROFITS}"
            raise Limit(detail, "spot_shifts")
        self.pin(snapshots=self.pinned(request.snapshots, "snapshots"))
        for snapshot_id in islice(self.request.snapshots.values(), CHECKED_MARKETS):
            self._require_reachable(self.snapshot(snapshot_id).market)

    def _require_reachable(self, market: Market) -> None:
        request = self.request
        furthest = {
            "spot_shifts": MarketShift(spot_return=min(request.spot_shifts)),
            "vol_shifts": MarketShift(vol=min(request.vol_shifts)),
            "days": MarketShift(days=max(request.days)),
        }
        for field, cell in furthest.items():
            try:
                replace(cell, dynamic=request.smile_dynamic).apply(market)
            except EngineError as error:
                raise error.reworded(f"for {market.underlying}, {error.detail}", field) from None

    @cached_property
    def cells(self) -> list[MarketShift]:
        """The market shift of each cell, in the order [day][vol][spot]."""
        request = self.request
        return [
            MarketShift(days=days, vol=vol, spot_return=spot, dynamic=request.smile_dynamic)
            for days, vol, spot in product(request.days, request.vol_shifts, request.spot_shifts)
        ]

    @cached_property
    def ladder(self) -> Ladder:
        """The engine's ladder, shared by the parts that this object runs."""
        return Ladder()

    @cached_property
    def parts(self) -> list[_Part]:
        """The job's parts: each is one batch of positions and a range of cells."""
        size = len(self.cells)
        parts = list[_Part]()
        cost = max(PART_COST, size * sum(batch.cost for batch in self.book.batches) / _MOST_PARTS)
        for underlying, groups in self.book.groups.items():
            for batch in batched(underlying, groups, 2 * cost):
                step = max(int(cost / (batch.cost + _SHIFT_COST)), 1)
                parts += [_Part(batch, range(first, min(first + step, size))) for first in range(0, size, step)]
        return parts

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        batch, cells = self.parts[part]
        markets = self.markets(self.request.snapshots, batch.underlying)
        sums = {group.account.name: np.zeros((2, len(cells))) for group in batch.groups}
        errors: dict[int, EngineError] = {}
        today = [] if cells.start else [self._today(batch, markets, errors)]
        for index, number in enumerate(cells):
            progress(index / len(cells))
            shifts = dict.fromkeys(markets, self.cells[number])
            for group, amount, lacking, failed in self.ladder.pnl(batch.groups, markets, shifts):
                sums[group.account.name][:, index] += amount, lacking
                errors |= {
                    row: _in_cell(self.cells[number], error) for row, error in failed.items() if row not in errors
                }
        rows = sorted(errors)
        listed = [(row, self.unpriced_json(row, errors[row])) for row in rows[:ROW_ERRORS]]
        return {"sums": sums, "today": today, "unpriced": rows, "errors": listed}

    def _today(self, batch: Batch, markets: Markets, errors: dict[int, EngineError]) -> Json:
        prices = dict[str, float]()
        standard_errors = dict[str, float]()
        valued = self.ladder.today(batch.groups, markets)
        for values in valued:
            errors |= values.errors
            add_to(prices, {values.group.account.name: float(np.nansum(values.prices))})
            add_to(standard_errors, {values.group.account.name: sum(values.standard_errors.values(), 0.0)})
        notices = [notice for values in valued for notice in values.notices]
        return {
            "prices": prices,
            "standard_errors": standard_errors,
            "smile_dynamics": {
                name: self.request.smile_dynamic or default_dynamic(market) for name, market in markets.items()
            },
            "warnings": warnings_about(batch.underlying, notices),
        }

    def conclude(self, done: Parts) -> Json:
        request = self.request
        today = list(gathered(done, "today"))
        result: Json = {"book": request.book, "snapshots": request.snapshots}
        result |= {name: getattr(request, name) for name in ("spot_shifts", "vol_shifts", "days")}
        result |= self._tables(done) | {"prices": {}, "standard_errors": {}, "smile_dynamics": {}}
        for batch_today in today:
            add_to(result["prices"], batch_today["prices"])
            add_to(result["standard_errors"], batch_today["standard_errors"])
            result["smile_dynamics"] |= batch_today["smile_dynamics"]
        unpriced = sorted(set(gathered(done, "unpriced")))
        errors = dict(
            reversed(list(gathered(done, "errors")))
        )  # reversed, so that batch_today row keeps its first error
        return result | {
            "unpriced": [self.book.ids[row] for row in unpriced],
            "errors": [errors[row] for row in unpriced[:ROW_ERRORS]],
            "warnings": unpriced_warnings(len(unpriced))
            + few(warning for batch_today in today for warning in batch_today["warnings"]),
        }

    def _tables(self, done: Parts) -> Json:
        names = dict.fromkeys(name for part in done.values() for name in part["sums"])
        sums = {name: np.zeros((2, len(self.cells))) for name in names}  # rows: P&L, and positions lacking
        shape = self.request.shape
        for number, part in done.items():
            cells = self.parts[number].cells
            for name, part_sums in part["sums"].items():
                sums[name][:, cells.start : cells.stop] += part_sums
        return {
            "profits": {name: table[0].reshape(shape) for name, table in sums.items()},
            "lacking": {name: table[1].astype(int).reshape(shape) for name, table in sums.items() if table[1].any()},
        }


def _in_cell(cell: MarketShift, error: EngineError) -> EngineError:
    where = f"after {cell.days} day(s), at a spot shift of {cell.spot_return:g} and a vol shift of {cell.vol:g}"
    return error.reworded(f"{error.detail} ({where})", *error.loc)
