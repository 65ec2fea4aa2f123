"""The slides' study, 885 one-year knock-outs hedged daily, against the default time of a job.

Five days of it are timed, as one part of the job runs them, and scaled to the whole by its nights and its days.
"""

from collections.abc import Iterator
from datetime import date

import numpy as np

from app.settings import Settings
from benchmarks.timing import Row, best, span
from engine.factors.panel import Panel
from engine.factors.study import default_fit
from engine.risk.hedging.backtest import Backtest, Terms
from engine.risk.hedging.dynamic import NEUTRAL
from tests.histories import history

_TRADES, _TRAINING_DAYS, _DAYS_A_YEAR = 885, 250, 261
_FAR_PUT = Terms(sign=-1.0, strike=1.1, barrier=0.3, days=365)  # no trade is knocked out, which is the most work
_TIMED_DAYS = range(700, 705)


def study() -> Backtest:
    """On weekdays, each with 320 noisy quotes over eight expiries."""
    days = _TRAINING_DAYS + _TRADES + _DAYS_A_YEAR
    columns = history(days, 40, noise=0.005)[0]
    day = np.arange(columns["vol"].size) // 320
    ordinals = date(2020, 1, 6).toordinal() + day + 2 * (day // 5)
    panel = Panel.of(ordinals, columns["maturity"], columns["moneyness"], columns["vol"], columns["spot"])
    return Backtest(panel, _FAR_PUT, _TRAINING_DAYS)


def rows() -> Iterator[Row]:
    test = study()
    training, model = best(lambda: default_fit(test.panel.head(_TRAINING_DAYS), 3), 0.0, 1)
    factors = model.named(("level", "skew"))[0]

    def surfaces() -> None:
        test.market.cache_clear()
        for day in range(_TIMED_DAYS.start, _TIMED_DAYS.stop + 1):
            test.market(day)

    def part() -> int:
        test.market.cache_clear()
        batches = ((day, trades) for day in _TIMED_DAYS for trades in test.live(day))
        return sum(len(test.overnight(trades, day, list(NEUTRAL), factors)) for day, trades in batches)

    fitting, (whole, timed_nights) = best(surfaces)[0], best(part)
    nights = sum(trade.ends - trade.opens for trade in test.trades)
    days = max(trade.ends for trade in test.trades) - _TRAINING_DAYS
    nightly, allowed = (whole - fitting) / timed_nights, Settings.model_fields["job_seconds"].default
    seconds = training + fitting * days / len(_TIMED_DAYS) + nightly * nights
    check = f"{nights:,} daily hedges at {span(nightly)}"
    work = f"Backtest of {len(test.trades)} one-year trades"
    yield Row(work, f"{seconds:,.0f} s, scaled", f"a job's {allowed:,.0f} s", seconds / allowed, 1, check, True)
