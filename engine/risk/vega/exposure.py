"""Each contract's sensitivity to the whole vol surface, batched so that vegas to any bump need no revaluation."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.instruments.terminal import Vanilla
from engine.market import Market
from engine.numerics.arrays import Floats, Ints
from engine.pricing.methods import Analytic, AsQuoted, Dupire, Method, Pde
from engine.pricing.pde.american import local_vol_sensitivity
from engine.pricing.pde.american_black import quoted_sensitivity
from engine.pricing.pde.barriers import barrier_sensitivity
from engine.pricing.pde.claim import Setting
from engine.pricing.pde.forward_adjoint import dupire_sensitivities
from engine.pricing.sensitivity import Point, Sensitivity, vanilla_sensitivity
from engine.surfaces.surface import Surface

_TABLES_AT_ONCE = 32  # the weights of one contract on a long table take about a megabyte


class Patch(NamedTuple):
    """Slopes of some contracts in the implied vol, at each of some times and log moneynesses."""

    rows: Ints
    times: Floats
    k: Floats
    vols: Floats
    """The implied vols, indexed [time, k]."""
    vegas: Floats
    """The slopes in those vols, indexed [contract, time, k]."""

    def between(self, start: float, end: float) -> "Patch":
        """The part at times strictly between these."""
        kept = slice(self.times.searchsorted(start, "right"), self.times.searchsorted(end))
        return Patch(self.rows, self.times[kept], self.k, self.vols[kept], self.vegas[:, kept])

    def along(self, moves: Floats) -> Floats:
        """The slope of each contract along these moves of the vol, given as [time, k]."""
        return np.einsum("ctk,tk->c", self.vegas, moves)


def has_sensitivity(market: Market, contract: Contract, method: Method) -> bool:
    """Whether the method gives this contract's sensitivity to the whole surface at once.

    Other contracts are priced again for each bucket, which is cheap for digitals and payoff expressions.
    """
    dividends = market.carry.dividends
    if (
        contract.quanto
        or dividends.drop_by(contract.expiry.time)
        or (isinstance(method, Dupire) and dividends.has_floor)
    ):
        return False
    if isinstance(method, Pde) and isinstance(contract, Vanilla) and (dividends or contract.exercise_dates is not None):
        return False
    return isinstance(method, Pde | Dupire | AsQuoted) or (
        isinstance(method, Analytic) and isinstance(contract, Vanilla)
    )


def sensitivities(market: Market, method: Method, contracts: Sequence[Any]) -> Iterator[Sensitivity]:
    """The surface sensitivity of each unit notional, by an anchored method on the surface or its local vol."""
    if isinstance(method, Dupire):
        yield from dupire_sensitivities(market, method, contracts)
        return
    setting = None
    for contract in contracts:
        time = contract.expiry.time
        if setting is None or setting.horizon != time:
            setting = Setting(market, market.surface_to(time), time, tabulated=True)
        if isinstance(method, AsQuoted):
            yield quoted_sensitivity(contract, setting, method)
        elif not isinstance(method, Pde):
            yield vanilla_sensitivity(setting.surface, market.forward(contract.expiry), contract)
        elif isinstance(contract, BarrierContract):
            yield barrier_sensitivity(contract, setting, method)
        else:
            yield local_vol_sensitivity(contract, setting, method)


def patches(surface: Surface, by_row: Iterable[tuple[int, Sensitivity]]) -> Iterator[list[Patch]]:
    """The sensitivities as patches, in batches of modest size. The last batch has every contract's points."""
    points: dict[float, list[tuple[int, Point]]] = {}

    def on_tables() -> Iterator[tuple[int, Sensitivity]]:
        for row, sensitivity in by_row:
            for point in sensitivity.points:
                points.setdefault(point.time, []).append((row, point))
            if sensitivity.table:
                yield row, sensitivity

    tables, last = on_tables(), list[Patch]()
    while batch := dict(islice(tables, _TABLES_AT_ONCE)):
        if last:
            yield last
        last = _on_table(batch)
    yield [*last, *(_on_points(surface, time, each) for time, each in points.items())]


def _on_points(surface: Surface, time: float, points: list[tuple[int, Point]]) -> Patch:
    rows, owners = np.unique([row for row, _ in points], return_inverse=True)
    k, vegas = np.array([point.k for _, point in points]), np.zeros((rows.size, 1, len(points)))
    vegas[owners, 0, np.arange(k.size)] = [point.vega for _, point in points]
    return Patch(rows, np.array([time]), k, surface.vols(k, time)[None], vegas)


def _on_table(batch: dict[int, Sensitivity]) -> list[Patch]:
    """The patch of several contracts' tables. One surface's tables share their nodes, and all times but the last."""
    tables = [each.table for each in batch.values() if each.table]
    weights = [np.asarray(each.weights) for each in batch.values()]
    weighted = np.flatnonzero(np.any([each.any(axis=0) for each in weights], axis=0))
    if not weighted.size:
        return []
    nodes, times = slice(weighted[0], weighted[-1] + 1), np.unique(np.concatenate([table.times for table in tables]))
    total_variances, vegas = (
        np.zeros((times.size, nodes.stop - nodes.start)),
        np.zeros((len(batch), times.size, nodes.stop - nodes.start)),
    )
    for table, by_total, contract_vegas in zip(tables, weights, vegas, strict=True):
        places = times.searchsorted(table.times)
        contract_vegas[places], unread = by_total[:, nodes], total_variances[places, 0] == 0
        total_variances[places[unread]] = table.at_nodes(table.times[unread])[:, nodes]
    vols = np.sqrt(total_variances / times[:, None])
    vegas *= 2 * vols * times[:, None]
    return [Patch(np.array(list(batch)), times, tables[0].k[nodes], vols, vegas)]
