"""A book's value and greeks: by position and netted, or for a stream the totals alone."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cached_property

import numpy as np
import orjson

from app import limits
from app.api.books.currencies import reporting_json, summaries_json
from app.api.books.listed_quotes import listed_quotes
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
from engine.portfolio.holdings import Fill, Holding, fills_of, holdings
from engine.portfolio.market_quotes import Quote, mark_to_mid
from engine.portfolio.portfolio import Batch
from engine.portfolio.reporting import Exposure, exposures_of
from engine.portfolio.totals import Totals, netted, totals_of, vega_totals
from engine.portfolio.valuation import GroupValuation, default_book_dynamic


class RiskWork(BookWork[RiskJob]):
    """The job that computes a book's value and greeks, by position and netted."""

    name = "book_risk"
    schema = RiskJob

    def check(self) -> None:
        self.pin(snapshots=self.pinned(self.request.snapshots, "snapshots"))
        if self.currencies:
            self.pin(reporting=self.currencies.pinned(self.request.snapshots, self.request.fx_rates))
        fitted = self.factor_model(self.request.factor_model)
        if fitted and not fitted.model.factors:
            raise Invalid("has no factors", "factor_model")

    @cached_property
    def parts(self) -> list[list[Batch]]:
        """The batches of positions that each part of the job values."""
        return parts_of(self.book.batches, GREEKS_COST)

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    @property
    def has_pnl(self) -> bool:
        """Whether the result has P&L in its totals, and holdings. A plain list of options has neither."""
        return self.book.has_deals or self.request.reporting is not None

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        result: Json = {"nets": [], "exposures": [], "fills": [], "positions": [], "warnings": []}
        for index, batch in enumerate(self.parts[part]):
            progress(index / len(self.parts[part]))
            self._add_batch(result, batch)
        return result

    def _add_batch(self, result: Json, batch: Batch) -> None:
        request = self.request
        fitted = self.factor_model(request.factor_model)
        markets = self.markets(request.snapshots, batch.underlying)
        totals = list[Totals]()
        notices = list[Notice]()
        dynamic = request.smile_dynamic or default_book_dynamic(self.book.groups[batch.underlying], markets)
        for group in batch.groups:
            values = GroupValuation(group, markets, dynamic)
            quotes = self._quotes(values)
            model_prices = mark_to_mid(values, quotes) if request.marks == "mid" else {}
            totals += totals_of(values, self.has_pnl)
            if request.vegas:
                totals += vega_totals(values, request.vegas, fitted.model if fitted else None)
            if request.reporting:
                result["exposures"] += exposures_of(values, request.group_by)
            if self.has_pnl:
                result["fills"] += fills_of(values)
            notices += values.notices + _not_held_warnings(values)
            result["positions"] += [(row, self.unpriced_json(row, error)) for row, error in values.errors.items()]
            if request.by_position:
                result["positions"] += self._priced(values, quotes, model_prices)
        result["nets"] += netted(totals).values()
        result["warnings"] += warnings_about(batch.underlying, notices)

    def _quotes(self, values: GroupValuation) -> dict[int, Quote]:
        """The market's quote of each of a group's options that has one, if the result needs it."""
        snapshot_id = self.request.snapshots.get(values.group.account.underlying)
        if snapshot_id is None or not (self.request.by_position or self.request.marks == "mid"):
            return {}
        return listed_quotes(self.stores.markets, snapshot_id).of(values)

    def _priced(
        self, values: GroupValuation, quotes: Mapping[int, Quote], model_prices: Mapping[int, float]
    ) -> Iterator[tuple[int, Json]]:
        is_priced = values.is_priced
        total_name = values.group.account.name
        table = np.array([values.costs, values.prices, values.paid, *values.greeks.values()])[:, is_priced]
        is_whole = not np.isnan(table[1:]).any()
        for row, (cost, price, paid, *numbers) in zip(values.rows[is_priced].tolist(), table.T.tolist(), strict=True):
            greeks = dict(zip(values.greeks, numbers, strict=True))
            has_deal = not math.isnan(cost)
            position = {
                "id": self.book.ids[row],
                "total": total_name,
                "price": price,
                "paid": paid,
                "cost": cost if has_deal else None,
                "pnl": price + paid - cost if has_deal else None,
                "state": values.states.get(row, "alive"),
                "quote": quotes[row]._asdict() if row in quotes else None,
                "greeks": greeks if is_whole else {name: x for name, x in greeks.items() if not math.isnan(x)},
            }
            if row in model_prices:
                position["model_price"] = model_prices[row]
            if row in values.standard_errors:
                position |= {"standard_error": values.standard_errors[row], "greek_errors": values.greek_errors[row]}
            if row in values.asset_greeks:
                position["asset_greeks"] = values.asset_greeks[row]
            yield row, position

    def conclude(self, done: Parts) -> Json:
        request = self.request
        positions = in_order(gathered(done, "positions"))
        unpriced = [position["id"] for position in positions if "error" in position]
        totals = netted(Totals(**net) for net in gathered(done, "nets"))
        result: Json = {
            "book": request.book,
            "snapshots": request.snapshots,
            "positions": positions,
            "totals": totals,
            "unpriced": unpriced,
            "warnings": unpriced_warnings(len(unpriced)) + few(gathered(done, "warnings")),
        }
        if self.has_pnl:
            result["holdings"] = self._holdings(Fill(**fill) for fill in gathered(done, "fills"))
        if pinned := request.reporting:
            reporting = pinned.to_engine()
            exposures = [Exposure(**each) for each in gathered(done, "exposures")]
            result |= reporting_json(pinned) | summaries_json(reporting, exposures, request.group_by)
            result["totals"] = reporting.with_assets_merged(totals.values())
            result["snapshots"] = request.snapshots | pinned.snapshots
            result["warnings"] = pinned.warnings + result["warnings"]
        return result

    def _holdings(self, fills: Iterable[Fill]) -> list[Json]:
        positions = orjson.loads(self.stores.books.positions(self.request.book, deleted_too=True))
        return [_holding_json(holding, positions[holding.first.row]) for holding in holdings(fills)]


def _not_held_warnings(values: GroupValuation) -> list[Notice]:
    if "not_held" not in values.states.values():
        return []
    as_of = values.dealt_by.as_of.isoformat()
    return [Notice("not_held", f"some trades are later than the snapshot, {as_of}, and are not in the totals yet")]


def _holding_json(holding: Holding, position: Json) -> Json:
    """A holding, whose `instrument` is that of its first position with today's terms and the net notional."""
    first = holding.first
    instrument = {"type": "asset"} if first.is_delivered else position["instrument"] | first.adjusted
    if instrument["type"] == "future" and holding.average_price is not None:
        instrument["strike"] = holding.average_price
    numbers = {name: value for name, value in holding._asdict().items() if name != "first"}
    head = {"underlying": position.get("underlying"), "total": first.account}
    return head | {"instrument": instrument | {"notional": holding.notional}} | numbers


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
        has_pnl = self.book.has_deals or request.has_reporting_currency
        notices = (notice for values in valued for notice in values.notices + _not_held_warnings(values))
        reported = valued if request.has_reporting_currency else []
        return {
            "underlying": batch.underlying,
            "nets": list(netted(total for values in valued for total in totals_of(values, has_pnl)).values()),
            "exposures": [each for values in reported for each in exposures_of(values, request.group_by)],
            "unpriced": [row for values in valued for row in values.errors],
            "warnings": warnings_about(batch.underlying, notices),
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
            "exposures": [exposure for batch in batches for exposure in batch["exposures"]],
            "unpriced": [(row, self.book.ids[row]) for row in unpriced[: limits.ROW_ERRORS]],
            "unpriced_count": len(unpriced),
            "warnings": few(warning for batch in batches for warning in batch["warnings"]),
        }
