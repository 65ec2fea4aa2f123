"""A book's value and greeks: by position and netted, or for a stream the totals alone."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np

from app import limits
from app.api.books.requests import RiskJob, TotalsJob
from app.api.books.work import (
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
from engine.errors import Invalid, Notice
from engine.portfolio.portfolio import Batch
from engine.portfolio.totals import Totals, netted, totals_of, vega_totals
from engine.portfolio.valuation import GroupValuation, default_book_dynamic


class RiskWork(BookWork[RiskJob]):
    """The job that computes a book's value and greeks, by position and netted."""

    name = "book_risk"
    schema = RiskJob

    def check(self) -> None:
        self.pin(snapshots=self.pinned(self.request.snapshots, "snapshots"))
        fitted = self.factor_model(self.request.factor_model)
        if fitted and not fitted.model.factors:
            raise Invalid("has no factors", "factor_model")

    @cached_property
    def parts(self) -> list[list[Batch]]:
        """The batches of positions that each part of the job values."""
        return parts_of(self.book.batches, GREEKS_COST)

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        request = self.request
        fitted = self.factor_model(self.request.factor_model)
        result: Json = {"nets": [], "positions": [], "warnings": []}
        for index, batch in enumerate(self.parts[part]):
            progress(index / len(self.parts[part]))
            markets = self.markets(request.snapshots, batch.underlying)
            totals = list[Totals]()
            notices = list[Notice]()
            dynamic = request.smile_dynamic or default_book_dynamic(self.book.groups[batch.underlying], markets)
            for group in batch.groups:
                values = GroupValuation(group, markets, dynamic)
                totals += totals_of(values)
                if request.vegas:
                    totals += vega_totals(values, request.vegas, fitted.model if fitted else None)
                notices += values.notices
                result["positions"] += [(row, self.unpriced_json(row, error)) for row, error in values.errors.items()]
                if request.by_position:
                    result["positions"] += self._priced(values)
            result["nets"] += netted(totals).values()
            result["warnings"] += warnings_about(batch.underlying, notices)
        return result

    def _priced(self, values: GroupValuation) -> Iterator[tuple[int, Json]]:
        is_priced = values.is_priced
        total_name = values.group.account.name
        table = np.array([values.prices, values.paid, *values.greeks.values()])[:, is_priced]
        is_whole = not np.isnan(table).any()
        for row, (price, paid, *numbers) in zip(values.rows[is_priced].tolist(), table.T.tolist(), strict=True):
            greeks = dict(zip(values.greeks, numbers, strict=True))
            position = {"id": self.book.ids[row], "total": total_name, "price": price, "paid": paid}
            position["state"] = values.states.get(row, "alive")
            position["greeks"] = greeks if is_whole else {name: x for name, x in greeks.items() if not math.isnan(x)}
            if row in values.standard_errors:
                position |= {"standard_error": values.standard_errors[row], "greek_errors": values.greek_errors[row]}
            if row in values.asset_greeks:
                position["asset_greeks"] = values.asset_greeks[row]
            yield row, position

    def conclude(self, done: Parts) -> Json:
        positions = in_order(gathered(done, "positions"))
        unpriced = [position["id"] for position in positions if "error" in position]
        return {
            "book": self.request.book,
            "snapshots": self.request.snapshots,
            "positions": positions,
            "totals": netted(Totals(**net) for net in gathered(done, "nets")),
            "unpriced": unpriced,
            "warnings": unpriced_warnings(len(unpriced)) + few(gathered(done, "warnings")),
        }


class TotalsWork(BookWork[TotalsJob]):
    """The job that values a book for a stream.

    Its result is by underlying, so that a stream can keep what has not ticked.
    """

    name = "book_totals"
    schema = TotalsJob

    @cached_property
    def parts(self) -> list[list[Batch]]:
        """The batches that each part of the job values, for the requested underlyings only."""
        asked = set(self.request.underlyings)
        batches = (batch for batch in self.book.batches if batch.underlying in asked)
        return parts_of(batches, GREEKS_COST if self.request.greeks else GREEKS_COST / 4)

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        return {"batches": list(map(self._batch_json, self.parts[part]))}

    def _batch_json(self, batch: Batch) -> Json:
        request = self.request
        markets = self.markets(self.request.snapshots, batch.underlying)
        dynamic = request.smile_dynamic or default_book_dynamic(self.book.groups[batch.underlying], markets)
        valued = [GroupValuation(group, markets, dynamic if request.greeks else None) for group in batch.groups]
        return {
            "underlying": batch.underlying,
            "nets": list(netted(chain.from_iterable(map(totals_of, valued))).values()),
            "unpriced": [row for values in valued for row in values.errors],
            "warnings": warnings_about(batch.underlying, (notice for values in valued for notice in values.notices)),
        }

    def conclude(self, done: Parts) -> Json:
        batches: dict[str, list[Json]] = {}
        for batch in gathered(done, "batches"):
            batches.setdefault(batch["underlying"], []).append(batch)
        return {underlying: self._joined(own) for underlying, own in batches.items()}

    def _joined(self, batches: list[Json]) -> Json:
        unpriced = sorted(row for batch in batches for row in batch["unpriced"])
        return {
            "totals": netted(Totals(**net) for batch in batches for net in batch["nets"]),
            "unpriced": [(row, self.book.ids[row]) for row in unpriced[: limits.ROW_ERRORS]],
            "unpriced_count": len(unpriced),
            "warnings": few(warning for batch in batches for warning in batch["warnings"]),
        }
