"""The factor model on 1,000 days of 2,800 quotes, against kernel sums over every node and quote."""

import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.timing import Row, best, span
from engine.factors.fit import Smoothed
from engine.factors.grid import Bandwidths, Grid
from engine.factors.panel import Panel
from tests.histories import history

WIDTHS, DENSE_DAYS = Bandwidths(0.03, 0.06), 30


def _panel(days: int) -> Panel:
    columns = history(days, 350)[0]
    ordinals = np.repeat(740_000 + np.arange(days), 2800)
    return Panel.of(ordinals, columns["maturity"], columns["moneyness"], columns["vol"])


def _fit(panel: Panel) -> float:
    return Smoothed(panel, Grid.over(panel, (25, 25), WIDTHS), WIDTHS).fit(3)[0].explained_variance(panel)


def _dense_sums(panel: Panel) -> None:
    x, t = Grid.over(panel, (25, 25), WIDTHS).points
    for rows in map(panel.rows, range(len(panel))):
        across = np.maximum(1 - ((x[:, None] - panel.moneyness[rows]) / WIDTHS.moneyness) ** 2, 0)
        weights = (across * np.maximum(1 - ((t[:, None] - panel.maturities[rows]) / WIDTHS.maturity) ** 2, 0)) ** 2
        weights.sum(axis=1), weights @ panel.logs[rows]


def rows() -> Iterator[Row]:
    whole, quarter, few = _panel(1000), _panel(250), _panel(DENSE_DAYS)
    (ours, explained), smaller = best(lambda: _fit(whole)), best(lambda: _fit(quarter))[0]
    dense = best(lambda: _dense_sums(few))[0] * 1000 / DENSE_DAYS
    tracemalloc.start()
    _fit(whole)
    megabytes = (tracemalloc.get_traced_memory()[1] + 4 * whole.vols.nbytes) / 2**20
    tracemalloc.stop()
    check = (
        f"explains {explained:.4f}; {megabytes:.0f} MB; {ours / smaller:.1f} times the time of a quarter of the days"
    )
    peer = f"dense sums alone {span(dense)}, scaled from {DENSE_DAYS} days"
    yield Row("Factor model, 2.8 million quotes", span(ours), peer, dense / ours, 10, check)
