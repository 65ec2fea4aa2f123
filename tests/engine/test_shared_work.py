"""Work that contracts share must leave each with the numbers that it has alone."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from engine.factors.panel import Panel
from engine.instruments.contracts import Barrier, Monitoring, Touch
from engine.pricing.dispatch import price_all
from engine.risk.greeks import greeks
from engine.risk.hedging.backtest import Backtest, Terms
from engine.risk.hedging.dynamic import NEUTRAL, PLAIN_FACTORS
from tests.engine.test_adjoint import skewed
from tests.histories import history


def priced(market, contracts, dynamic=None):
    valuations = price_all(market, contracts)
    found = greeks(market, contracts, valuations, None, None, dynamic)
    return [{"price": valuation.price, **each} for valuation, each in zip(valuations, found, strict=True)]


@pytest.mark.parametrize("dynamic", [None, "sticky_strike"])
def test_contracts_that_share_meshes_and_solves(dynamic):
    market = skewed("arbitrage_free")
    terms = {"expiry": market.expiry(0.55), "monitoring": Monitoring(), "lower": 84.0}
    knock_out, one_touch = Barrier(**terms, sign=1.0, strike=100), Touch(**terms, one_touch=True)
    book = [
        knock_out,
        replace(knock_out, knock_in=True),
        replace(knock_out, rebate=2.0),
        replace(knock_out, sign=-1.0),
        replace(knock_out, expiry=market.expiry(0.2)),
        one_touch,
        replace(one_touch, one_touch=False),
        replace(one_touch, pays_at_hit=True),
    ]
    for contract, together in zip(book, priced(market, book, dynamic), strict=True):
        assert together == pytest.approx(priced(market, [contract], dynamic)[0], rel=1e-9)


def test_a_price_owes_nothing_to_what_was_tabulated_before():
    def price(market, years):
        contract = Touch(expiry=market.expiry(years), monitoring=Monitoring(), lower=88, one_touch=True)
        return price_all(market, [contract])[0].price

    times = [0.05, 0.3, 0.31, 0.7]
    rising, falling = (skewed.__wrapped__("arbitrage_free") for _ in range(2))
    assert [price(rising, each) for each in times] == [price(falling, each) for each in reversed(times)][::-1]


def test_a_backtest_hedges_a_batch_as_it_does_each_trade():
    columns = history(16, 9, 2, noise=0, even=True)[0]
    ordinals = [date.fromisoformat(str(each)).toordinal() for each in columns["date"]]
    panel = Panel.of(np.array(ordinals), columns["maturity"], columns["moneyness"], columns["vol"], columns["spot"])
    test = Backtest(panel, Terms(sign=-1.0, strike=1.05, barrier=0.9, days=10), 0)
    (trades,) = test.live(4)
    alone = [test.overnight([trade], 4, list(NEUTRAL), PLAIN_FACTORS)[0] for trade in trades]
    assert len(trades) > 3
    np.testing.assert_allclose(test.overnight(trades, 4, list(NEUTRAL), PLAIN_FACTORS), alone, rtol=1e-7, atol=1e-9)
