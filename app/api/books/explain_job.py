"""The P&L explain job: a book's P&L between two sets of snapshots."""

from collections.abc import Callable, Iterator, Sequence
from datetime import date
from functools import cached_property
from itertools import islice

import numpy as np

from app.api.books.currencies import reporting_json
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
from engine.errors import EngineError, Invalid, Notice, at
from engine.numerics.arrays import Floats
from engine.portfolio.attribution_path import AttributionPath, require_in_order
from engine.portfolio.pnl_by_greeks import TERMS
from engine.portfolio.pnl_explain import STEPS, PnlExplain
from engine.portfolio.portfolio import Batch
from engine.portfolio.position import CASH
from engine.portfolio.reporting import Reporting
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
        self.pin(start=start, to=end, left_out=[name for name in start if name not in self.request.start])
        if currencies := self.currencies:
            request = self.request
            self.pin(reporting=currencies.pinned(end, request.fx_rates))
            self.pin(from_reporting=currencies.pinned(start, request.fx_rates | request.from_fx_rates))
        for underlying in islice(
            (name for name in self.outline.underlyings if name in start and name in end), CHECKED_MARKETS
        ):
            with at("to", underlying):
                require_in_order(self.snapshot(start[underlying]).market, self.snapshot(end[underlying]).market)

    @cached_property
    def parts(self) -> list[list[Batch]]:
        """The batches of positions that each part of the job explains."""
        return parts_of(self.book.batches, GREEKS_COST + len(AttributionPath._fields))

    def wanted(self, done: Parts) -> int:
        return len(self.parts)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        result: Json = {"sums": [], "reported": [], "positions": [], "warnings": []}
        for index, batch in enumerate(self.parts[part]):
            progress(index / len(self.parts[part]))
            paths_by_underlying, dynamic = self._attribution_paths(batch.underlying)
            for group in batch.groups:
                explained = PnlExplain(group, paths_by_underlying, dynamic, self._since(batch.underlying))
                result["warnings"] += warnings_about(batch.underlying, self._left_out_warnings(explained))
                table = _table(explained)[:, explained.is_priced]
                result["sums"].append(_sums_json(explained, table, dynamic))
                result["reported"] += self._reported(explained)
                result["positions"] += [
                    (row, self.unpriced_json(row, error)) for row, error in explained.errors.items()
                ]
                if self.request.by_position:
                    result["positions"] += self._priced(explained, table)
                result["warnings"] += warnings_about(batch.underlying, explained.notices)
        return result | {"warnings": few(result["warnings"])}

    def _since(self, underlying: str) -> date | None:
        """From when trades count as new on an underlying that `from` does not name: the time of those that it does."""
        is_named = underlying != CASH and underlying not in self.request.left_out
        return None if is_named else self._named_time

    @cached_property
    def _named_time(self) -> date:
        request = self.request
        return self.newest_time({name: each for name, each in request.start.items() if name not in request.left_out})

    def _left_out_warnings(self, explained: PnlExplain) -> list[Notice]:
        """Warn that a total lacks the P&L of what was already held on an underlying that `from` does not name."""
        is_left_out = explained.group.account.underlying in self.request.left_out
        was_held = list(explained.start.states.values()).count("not_held") < explained.group.rows.size
        detail = "`from` has no snapshot of it, so what was already held starts from its latest"
        return [Notice("from_assumed", detail)] if self.request.reporting and is_left_out and was_held else []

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
            yield row, position | self._pnl_json(numbers)

    @cached_property
    def _reporting(self) -> tuple[Reporting, Reporting] | None:
        """The reporting currency, with the rates at the start and with those at the end."""
        first, last = self.request.from_reporting, self.request.reporting
        return (first.to_engine(), last.to_engine()) if first and last else None

    def _reported(self, explained: PnlExplain) -> Iterator[tuple[str, Floats]]:
        """Each value of the tag `group_by`, with its positions' numbers and then their `fx` step, converted."""
        if self._reporting is None:
            return
        first, last = (each.rate_of(explained.group.account).value for each in self._reporting)
        table = np.vstack([last * _table(explained), explained.fx_step(first, last)])
        table[0] = first * explained.start.prices
        for tag, places in explained.group.tag_values(self.request.group_by).items():
            yield tag, table[:, places[explained.is_priced[places]]].sum(axis=1)

    def _reported_json(self, done: Parts) -> Json:
        """The result's `total` and `groups`, with the rates that they used."""
        first, last = self.request.from_reporting, self.request.reporting
        assert first and last
        by_tag: dict[str, Floats] = {}
        for tag, numbers in gathered(done, "reported"):
            by_tag[tag] = np.add(by_tag.get(tag, 0.0), numbers)
        result = reporting_json(last) | {"from_fx_rates": reporting_json(first)["fx_rates"]}
        result["total"] = self._pnl_json(np.sum(list(by_tag.values()), axis=0).tolist())
        if self.request.group_by:
            result["groups"] = {tag: self._pnl_json(by_tag[tag].tolist()) for tag in sorted(by_tag)}
        return result

    def _fx_warnings(self) -> list[Json]:
        """The warnings about the rates, and one for each pair that `from` does not name."""
        first, last = self.request.from_reporting, self.request.reporting
        if not (first and last):
            return []
        unnamed = [name for name in first.snapshots if name not in self.request.start or name in self.request.left_out]
        detail = "`from` has no snapshot of {}, so its latest rate was used at the start too"
        held = [{"code": "fx_rate_held", "detail": detail.format(name), "data": {"pair": name}} for name in unnamed]
        return [*held, *first.warnings, *last.warnings]

    def _pnl_json(self, numbers: Sequence[float]) -> Json:
        """One P&L explain as JSON, from a column of `_table` and any `fx` step.

        The P&L is the sum of the steps, so that they add up to the last bit.
        """
        before, after, decay, *rest = numbers
        steps = dict(zip(STEPS, rest, strict=False))
        by_greeks = dict(zip(TERMS, rest[len(STEPS) :], strict=False))
        if self.book.has_deals_or_exercises:
            by_greeks["trades"] = steps["trades"]
        if fx := rest[len(STEPS) + len(TERMS) :]:
            steps["fx"] = by_greeks["fx"] = fx[0]
        profit = sum(steps.values())
        return {
            "profit": profit,
            "from_price": before,
            "to_price": after,
            "steps": steps,
            "decay": decay,
            "by_greeks": by_greeks,
            "unexplained": profit - sum(by_greeks.values()),
        }

    def conclude(self, done: Parts) -> Json:
        totals: dict[str, Json] = {}
        for sums_of_group in gathered(done, "sums"):
            name = sums_of_group.pop("name")
            sums_of_group["numbers"] = np.array(sums_of_group["numbers"])
            if totals.setdefault(name, sums_of_group) is not sums_of_group:
                for field in ("numbers", "positions", "unpriced", "standard_error"):
                    totals[name][field] += sums_of_group[field]
        for total in totals.values():
            total |= self._pnl_json(total.pop("numbers").tolist())
        positions = in_order(gathered(done, "positions"))
        unpriced = [position["id"] for position in positions if "error" in position]
        reported = self._reported_json(done) if self._reporting else {}
        return reported | {
            "book": self.request.book,
            "from_snapshots": self.request.start,
            "to_snapshots": self.request.to,
            "positions": positions,
            "totals": totals,
            "unpriced": unpriced,
            "warnings": unpriced_warnings(len(unpriced)) + few([*self._fx_warnings(), *gathered(done, "warnings")]),
        }


def _table(explained: PnlExplain) -> Floats:
    """Prices, decay, steps and greek terms as [number, position], in the order that `_pnl_json` reads."""
    steps, terms = (explained.steps[name] for name in STEPS), (explained.by_greeks[name] for name in TERMS)
    return np.array([explained.start.prices, explained.end.prices, explained.decay, *steps, *terms])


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
