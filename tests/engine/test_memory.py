"""A market is freed with its last reference. The service seldom collects cycles, so one in a cycle would pile up."""

import gc
import json
import weakref

import pytest

from app.api.prices.requests import PricesIn
from app.api.prices.responses import prices_json
from app.schemas.market.quote_ticks import Root, built_for_ticks
from app.schemas.market.ticks import SnapshotIn, Step
from tests.support import barrier, digital, market, sample, vanilla
from tests.ticking import chain

LISTED = market(rate=0.04, quotes=chain()) | {"asset_yield_curve": None}
MARKETS = {
    "chain": LISTED,
    "dividends": LISTED | {"dividends": [{"ex_date": "2026-03-01", "cash": 0.1}]},
    "svi": LISTED | {"surface": {"method": "svi"}},
    "broker": sample("fx-broker"),
}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 2.0, "theta": 0.05, "vol_of_vol": 0.5, "rho": -0.6}


def used_and_dropped(request, model):
    """Weak references to the parts of a market, of a tick of its spot, and of a tick of its quotes."""
    snapshot = SnapshotIn.model_validate_json(json.dumps(request))
    first, spot = built_for_ticks(snapshot), request["spot"]
    moved = Step(spot=1.001 * spot).built(first)
    requoted = Root.of(snapshot).fitted(first, Step(spot=1.001 * spot, quotes=snapshot.quotes))
    book = [vanilla(spot, 0.3), digital(spot, 0.3), vanilla(spot, 0.3, "put", exercise="american")]
    book += [barrier("down_and_out", 0.9 * spot, spot, 0.3)]
    body = PricesIn.model_validate_json(json.dumps({"instruments": book, "greeks": True, "model": model}))
    markets = [each.market for each in (first, moved, requoted)]
    assert all("price" in prices_json(each, body)["results"][0] for each in markets)
    return [weakref.ref(part) for each in markets for part in (each, each.quotes, each.surface, each.carry)]


@pytest.mark.parametrize(("name", "model"), [*((name, None) for name in MARKETS), ("broker", HESTON)])
def test_a_market_that_has_been_priced_on_is_in_no_cycle(name, model):
    used_and_dropped(MARKETS[name], model)  # reading a kernel from its cache leaves cycles of numba's own
    gc.disable()
    try:
        assert [type(each()).__name__ for each in used_and_dropped(MARKETS[name], model) if each()] == []
    finally:
        gc.enable()
