"""The scenario ladder job: a book's P&L over a grid of spot shifts, vol shifts and days.

A part of the job is some cells for one underlying's pricing groups, which share each shifted market.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from app.api.books import limits
from app.api.books.currencies import reporting_json
from app.api.books.requests import ScenariosJob
from app.api.books.work import CHECKED_MARKETS, PART_COST, BookWork, few, gathered, unpriced_warnings, warnings_about
from app.jobs.work import Parts
from app.limits import ROW_ERRORS
from app.schemas.common import Json
from engine.calibration.calibrate import Progress
from engine.errors import EngineError, Limit
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.portfolio.groups import Markets
from engine.portfolio.ladder import GroupPnl, Ladder
from engine.portfolio.portfolio import Batch, batched
from engine.portfolio.position import CASH
from engine.portfolio.reporting import Reporting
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
        snapshots = self.request.snapshots
        if self.currencies:
            self.pin(reporting=self.currencies.pinned(snapshots, request.fx_rates))
        ids = (snapshots[name] for name in self.outline.underlyings if name in snapshots)
        for snapshot_id in islice(ids, CHECKED_MARKETS):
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
        self._require_few_groups()
        parts = list[_Part]()
        cost = max(PART_COST, size * sum(batch.cost for batch in self.book.batches) / _MOST_PARTS)
        for underlying, groups in self.book.groups.items():
            for batch in batched(underlying, groups, 2 * cost):
                step = max(int(cost / (batch.cost + _SHIFT_COST)), 1)
                parts += [_Part(batch, range(first, min(first + step, size))) for first in range(0, size, step)]
        return parts

    def _require_few_groups(self) -> None:
        if tag := self.request.group_by:
            groups = (group for groups in self.book.groups.values() for group in groups)
            count = len({value for group in groups for value in group.tag_values(tag)}) * len(self.cells)
            if count > limits.PROFITS:
                detail = f"the cells times the groups come to {count}, above the limit of {limits.PROFITS}"
                raise Limit(detail, "group_by")

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        batch, cells = self.parts[part]
        markets = self.markets(self.request.snapshots, batch.underlying)
        sums = {group.account.name: np.zeros((2, len(cells))) for group in batch.groups}
        reported: dict[str, Floats] = defaultdict(lambda: np.zeros(len(cells)))
        errors: dict[int, EngineError] = {}
        today = [] if cells.start else [self._today(batch, markets, errors)]
        for index, number in enumerate(cells):
            progress(index / len(cells))
            cell = self.cells[number]
            for pnl in self.ladder.pnl(batch.groups, markets, dict.fromkeys(markets, cell)):
                sums[pnl.today.group.account.name][:, index] += pnl.amount, pnl.lacking
                errors |= {row: _in_cell(cell, error) for row, error in pnl.errors.items() if row not in errors}
                for tag, amount in self._reported(pnl, cell):
                    reported[tag][index] += amount
        rows = sorted(errors)
        listed = [(row, self.unpriced_json(row, errors[row])) for row in rows[:ROW_ERRORS]]
        return {"sums": sums, "reported": dict(reported), "today": today, "unpriced": rows, "errors": listed}

    @cached_property
    def reporting(self) -> Reporting | None:
        """The reporting currency, if there is one."""
        return self.request.reporting.to_engine() if self.request.reporting else None

    def _reported(self, pnl: GroupPnl, cell: MarketShift) -> Iterator[tuple[str, float]]:
        """Each value of the tag `group_by`, with its P&L in the reporting currency.

        An exchange rate moves only if it is the spot of one of the book's underlyings.
        """
        if self.reporting is None:
            return
        group = pnl.today.group
        spot_returns = dict.fromkeys(self.reporting.rate_of(group.account).powers, cell.spot_return)
        amounts = self.reporting.scenario_pnl(pnl.today, pnl.changes, spot_returns)
        for tag, places in group.tag_values(self.request.group_by).items():
            yield tag, float(np.nansum(amounts[places]))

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
                name: self.request.smile_dynamic or default_dynamic(market)
                for name, market in markets.items()
                if name != CASH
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
        errors = dict(reversed(list(gathered(done, "errors"))))  # reversed, so that each row keeps its first error
        warnings = [warning for batch_today in today for warning in batch_today["warnings"]]
        if pinned := request.reporting:
            result |= reporting_json(pinned) | self._reported_tables(done)
            result["snapshots"] = request.snapshots | pinned.snapshots
            warnings = pinned.warnings + warnings
        return result | {
            "unpriced": [self.book.ids[row] for row in unpriced],
            "errors": [errors[row] for row in unpriced[:ROW_ERRORS]],
            "warnings": unpriced_warnings(len(unpriced)) + few(warnings),
        }

    def _reported_tables(self, done: Parts) -> Json:
        by_tag: dict[str, Floats] = defaultdict(lambda: np.zeros(len(self.cells)))
        for number, part in done.items():
            cells = self.parts[number].cells
            for tag, amounts in part["reported"].items():
                by_tag[tag][cells.start : cells.stop] += amounts
        tables = {tag: by_tag[tag].reshape(self.request.shape) for tag in sorted(by_tag)}
        return {"total": np.sum(list(tables.values()), axis=0)} | ({"groups": tables} if self.request.group_by else {})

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
