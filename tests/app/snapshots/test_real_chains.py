import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.support import imported, shared, vanilla
from tests.surfaces import assert_no_arbitrage, assert_sound_everywhere

FILES = {
    "cboe_spx_2011-01-24.csv": ({}, "SPX", "2011-01-24", 1920, "european", 0.99),
    "cboe_spx_2022-06-10.csv": ({}, "SPX", "2022-06-10", 19670, "european", 0.99),
    "spx_bid_ask_vols_2023-02-15.csv": ({}, "SPX", "2023-02-15", 7423, "european", 0.99),
    "spx_vol_matrix_2025-10-17.xlsx": ({}, "SPX", "2025-10-17", 77, "european", 0.99),
    "deribit_btc_eth_2026-02-05.csv": ({"underlying": "BTC"}, "BTC", "2026-02-05", 902, "european", 0.99),
    "./deribit_btc_eth_2026-02-05.csv": ({"underlying": "ETH"}, "ETH", "2026-02-05", 938, "european", 0.99),
    "nse_nifty_2024-05-03": ({"as_of": "2024-05-03"}, "NIFTY", "2024-05-03", 1390, "european", 0.8),
    "cboe_aapl_2019-08-23.dat": ({}, "AAPL", "2019-08-23", 1398, "american", 0.98),
    "yfinance_spy_2026-02-10.csv": ({}, "SPY", "2026-02-10", 1568, "american", 0.98),
    "vendor_eod_spy_2015-01-05.csv": ({}, "SPY", "2015-01-05", 4922, "american", 0.98),
}


def load(api, name):
    path = shared(f"markets/chains/{name}")
    return imported(
        api,
        {each.name: each.read_bytes() for each in (sorted(path.iterdir()) if path.is_dir() else [path])},
        **FILES[name][0],
    )


def inside(snapshot, quotes, rows):
    """The share of these rows of a chain that the snapshot prices within their spread."""
    book = [
        vanilla(quotes["strikes"][row], quotes["expiries"][row], quotes.get("rights", ["call"] * (row + 1))[row])
        for row in rows
    ]
    results, hits = snapshot.results(book), []
    for row, result in zip(rows, results, strict=True):
        if "bids" in quotes:
            price = result["forward_price"] / result["forward"] if quotes["premium"] == "asset" else result["price"]
            hits.append(quotes["bids"][row] <= price <= quotes["asks"][row])
        else:
            hits.append(quotes["bid_vols"][row] <= result["vol"] <= quotes["ask_vols"][row])
    return np.mean(hits)


def two_sided_outside(snapshot, quotes):
    """Every such row, whether it was dropped or not."""
    listed = snapshot.quotes()
    bids, asks = (np.array(quotes.get(f"{side}s") or quotes[f"{side}_vols"], float) for side in ("bid", "ask"))
    beyond = (np.array(listed["strikes"]) - np.array(listed["forwards"], float)) * np.where(
        np.array(listed["rights"]) == "call", 1, -1
    )
    return np.flatnonzero((bids > 0) & (asks > bids) & (beyond >= 0)).tolist()


@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_a_sound_surface_inside_the_spread(api, name):
    snapshot, (_, underlying, day, count, exercise, share) = load(api, name), FILES[name]
    answer, quotes = snapshot.answer, api.get(f"{snapshot.path}/input").json()["quotes"]
    assert (answer["underlying"], answer["as_of"][:10], answer["fit"]["quotes"]) == (underlying, day, count)
    assert (quotes.get("exercise", "european"), answer["arbitrage"]["free"]) == (exercise, True)
    assert answer["fit"]["inside_spread"] >= share
    if exercise == "european":
        assert inside(snapshot, quotes, two_sided_outside(snapshot, quotes)) >= share
    assert_no_arbitrage(snapshot, 4)
    assert_sound_everywhere(snapshot)


@pytest.mark.parametrize("name", ["cboe_spx_2022-06-10.csv", "spx_bid_ask_vols_2023-02-15.csv"])
def test_strikes_left_out_of_the_fit_price_inside(api, name):
    whole = load(api, name)
    request = api.get(f"{whole.path}/input").json()
    quotes = request["quotes"]
    keys = list(zip(quotes["expiries"], quotes["strikes"], strict=True))
    held = set(list(dict.fromkeys(keys))[2::5])
    kept = {
        name: [x for x, key in zip(column, keys, strict=True) if key not in held]
        for name, column in quotes.items()
        if isinstance(column, list)
    }
    thinned = api.snapshot(request | {"quotes": quotes | kept})
    assert inside(thinned, quotes, [row for row in two_sided_outside(whole, quotes) if keys[row] in held]) >= 0.99


@pytest.mark.parametrize("name", ["cboe_spx_2022-06-10.csv", "deribit_btc_eth_2026-02-05.csv"])
def test_corrupted_quotes_leave_the_rest_inside(api, name):
    whole, generator = load(api, name), np.random.default_rng(0)
    request = api.get(f"{whole.path}/input").json()
    quotes = request["quotes"]
    rows, spoilt = two_sided_outside(whole, quotes), np.flatnonzero(generator.random(len(quotes["bids"])) < 0.02)
    for row, factor in zip(spoilt, generator.choice([0.5, 1.5], spoilt.size), strict=True):
        quotes["bids"][row], quotes["asks"][row] = (factor * (quotes[side][row] or 0) for side in ("bids", "asks"))
    assert inside(api.snapshot(request), quotes, sorted(set(rows) - set(spoilt))) >= 0.99


def test_light_requests_are_answered_during_a_build(api, fx):
    data, answered = shared("markets/chains/cboe_spx_2022-06-10.csv").read_bytes(), 0
    with ThreadPoolExecutor(1) as pool:
        building = pool.submit(imported, api, {"spx.csv": data}, spot=3901)
        while not building.done():
            fx.prices([vanilla(1.5, 1)])
            answered += 1
            time.sleep(0.005)
    assert (answered > 10, building.result().answer["spot"]) == (True, 3901)
