"""Storing books, and their risk."""

import socket

import numpy as np
import pytest

from app.api.books.responses import BookRiskOut
from tests.books import QUANTO, Book, day, mixed, on, skewed
from tests.support import BLACK, HESTON, barrier, digital, market, sample, touch, vanilla

ADDED_UP = ("delta", "gamma", "vega", "theta", "rho", "rho_foreign", "vanna", "volga", "smile_delta", "delta_spot_pa")


@pytest.fixture(scope="module")
def snapshot(api):
    return api.snapshot(skewed("BOOK"))


def test_what_is_relative_is_resolved_once(api, snapshot):
    by_delta = vanilla({"delta": -0.25, "convention": {"delta": "spot"}}, "3M", "put")
    instruments = [
        by_delta,
        vanilla("atm", 0.5),
        barrier("up_and_out", 130, 100, "1Y"),
        vanilla(100, "1Y", type="asian", fixings=12),
        vanilla(100, day(30), type="asian", fixings=["1W", "2W"]),
        {"type": "tarf", "fixings": 2, "expiry": day(60), "side": "buy", "strike": 95, "target": 20},
        vanilla(100, day(10)),
    ]
    book = Book(api, on("BOOK", instruments), "desk/one")
    put, call, knock_out, counted, listed, tarf, plain = (each["instrument"] for each in book.positions)
    assert (put["expiry"], put["strike"]) == ("2026-04-05", snapshot.prices([by_delta], "strike")[0])
    assert (call["expiry"], call["strike"]) == (day(183), snapshot.ask("forwards", expiries=[day(183)])["forwards"][0])
    assert (knock_out["start"], counted["start"], counted["fixings"]) == (day(0), day(0), 12)
    assert (listed["fixings"], "start" in listed, tarf["fixings"]) == ([day(7), day(14)], False, [day(30), day(60)])
    assert plain == instruments[-1]
    assert (book.answer["resolved_on"], book.positions[2]["id"]) == ({"BOOK": snapshot.id}, "2")
    again = api.post("/v1/books", json={"name": "desk/one", "positions": book.positions})
    assert (again.status_code, again.json()["id"], again.json()["resolved_on"]) == (200, book.id, {})
    assert api.get("/v1/books/latest:desk/one").json().items() <= book.answer.items()


def test_books_are_listed_and_deleted(api, snapshot):
    first, second = (Book(api, on("BOOK", [vanilla(strike, day(30))]), "listed") for strike in (90, 91))
    page = api.get("/v1/books", params={"name": "listed"}).json()
    assert [(each["id"], each["position_count"]) for each in page["items"]] == [(second.id, 1), (first.id, 1)]
    assert api.delete("/v1/books/latest:listed").status_code == 204
    assert (api.get(second.path).status_code, api.get("/v1/books/latest:listed").json()["id"]) == (404, first.id)
    assert second.refused("risk", 404)["code"] == "not_found"


@pytest.mark.parametrize(
    ("position", "field"),
    [
        ({"underlying": "NOWHERE", "instrument": vanilla(100, "3M")}, ["instrument", "expiry"]),
        ({"instrument": vanilla({"delta": 0.25}, "3M")}, ["instrument", "strike", "convention"]),
        ({"instrument": barrier("up_and_out", 130, 100, day(-3))}, ["instrument", "start"]),
        ({"instrument": vanilla(100, 1, type="asian", fixings=[0.5, 0.5001])}, ["instrument", "fixings", 1]),
        ({"instrument": vanilla(-1, 1)}, ["instrument", "strike"]),
        ({"id": "0"}, ["id"]),
        ({"currency": "EUR"}, ["currency"]),
        ({"model": HESTON | {"rho": 2}}, ["model", "rho"]),
        ({"paths": 100, "method": {"type": "pde"}}, ["paths"]),
        ({"assets": {"A": "BOOK", "B": "OTHER"}, "correlation": 0.5}, ["assets"]),
    ],
)
def test_a_bad_position_is_named(api, snapshot, position, field):
    (good,) = on("BOOK", [vanilla(100, day(30))])
    problem = api.refused("/v1/books", {"name": "bad", "positions": [good, good | position]})
    assert problem["errors"][0]["loc"] == ["positions", 1, *field]


def test_snapshots_must_be_those_of_the_book(api, snapshot):
    book, other = Book(api, on("BOOK", [vanilla(100, day(30))])), api.snapshot(market(underlying="OTHER", vol=0.2))
    assert "is a snapshot of 'OTHER'" in book.refused("risk", snapshots={"BOOK": other.id})["detail"]
    assert book.refused("risk", snapshots={"OTHER": other.id})["errors"][0]["loc"] == ["snapshots", "OTHER"]
    assert book.refused("risk", 404, snapshots={"BOOK": "0" * 64})["code"] == "not_found"
    assert book.refused("risk", vegas="factor")["errors"][0]["loc"] == ["factor_model"]


@pytest.mark.parametrize("dynamic", ["sticky_strike", "sticky_moneyness", "sticky_local_vol"])
def test_totals_are_the_sum_of_prices(api, snapshot, dynamic):
    book = Book(api, mixed("BOOK")[: None if dynamic == "sticky_moneyness" else -1])
    risk, rows = book.risk(smile_dynamic=dynamic), book.priced_on(snapshot, greeks=True, smile_dynamic=dynamic)
    for position, row in zip(risk["positions"], rows, strict=True):
        assert position["price"] == pytest.approx(row["price"], rel=1e-12)
        assert position["greeks"] == pytest.approx(row["greeks"], rel=1e-9, abs=1e-9)
    total = risk["totals"]["BOOK"]
    assert total["price"] == pytest.approx(sum(row["price"] for row in rows), rel=1e-12)
    for name in ADDED_UP:
        assert total["greeks"][name] == pytest.approx(sum(row["greeks"][name] for row in rows), rel=1e-9)
    assert (total["smile_dynamic"], total["unpriced"], total["lacks"], risk["unpriced"]) == (dynamic, 0, {}, [])


def test_the_default_dynamic_is_one_that_every_position_can_take(api, snapshot, fx):
    plain, modelled = on("BOOK", [vanilla(100, "1M")]), on("BOOK", [vanilla(100, "1M")], model=HESTON)
    totals = Book(api, plain + on("FXDEMO", [vanilla("atm", "1M")])).risk()["totals"]
    assert [each["smile_dynamic"] for each in totals.values()] == ["sticky_strike", "sticky_moneyness"]
    book = Book(api, plain + modelled)
    assert book.risk()["totals"]["BOOK"]["smile_dynamic"] == "sticky_moneyness"
    assert book.risk(smile_dynamic="sticky_strike")["unpriced"] == ["1"]


def test_currencies_are_never_added(api, snapshot):
    quanto, other = vanilla(100, "6M", quanto=QUANTO), vanilla(100, "6M", quanto=QUANTO | {"rate": 0.05})
    book = Book(api, on("BOOK", [vanilla(100, "6M"), quanto, quanto, other]) + on("BOOK", [other], currency="EUR"))
    own, first, _, second, _ = (row["price"] for row in book.priced_on(snapshot))
    assert {name: each["price"] for name, each in book.risk()["totals"].items()} == pytest.approx(
        {
            "BOOK": own,
            "BOOK in quanto(0.01, 0.1, -0.3)": 2 * first,
            "BOOK in quanto(0.05, 0.1, -0.3)": second,
            "BOOK in EUR": second,
        }
    )


def test_totals_say_what_they_lack(api, snapshot):
    lacks_a_close = touch("one_touch", day(9), [day(-3), day(9)], upper=120)
    instruments = [vanilla(100, day(30)), vanilla(100, day(900)), vanilla(100, day(-2)), lacks_a_close]
    book = Book(api, on("BOOK", instruments) + on("UNQUOTED", instruments[:1]))
    assert [each["code"] for each in book.answer["warnings"]] == ["no_snapshot"]
    risk = book.risk(by_position=False)
    assert risk["unpriced"] == [each["id"] for each in risk["positions"]] == ["1", "2", "3", "4"]
    assert [each["error"]["code"] for each in risk["positions"]] == ["out_of_range", *["invalid"] * 2, "no_snapshot"]
    assert risk["totals"]["BOOK"]["price"] == pytest.approx(snapshot.prices(instruments[:1])[0])
    assert [(each["positions"], each["unpriced"]) for each in risk["totals"].values()] == [(4, 3), (1, 1)]
    assert risk["warnings"][0]["code"] == "unpriced"


@pytest.mark.parametrize(("underlying", "by"), [("BOOK", "expiry"), ("BOOK", "quote"), ("FXDEMO", "parallel")])
def test_vegas_are_those_of_the_vegas_route(api, snapshot, fx, underlying, by):
    on_market, spot = (snapshot, 100) if underlying == "BOOK" else (fx, 1.5)
    instruments = [vanilla(spot * each, "5M", notional=each) for each in (0.9, 1.1)] + [digital(spot, "9M")]
    book = Book(api, on(underlying, [*instruments, barrier("down_and_out", 0.85 * spot, spot, "4M", notional=-2)]))
    expected = on_market.ask("vegas", instruments=[each["instrument"] for each in book.positions], by=by)
    total = book.risk(vegas=by)["totals"][underlying]
    assert total["vegas"] == pytest.approx(expected["vegas"], rel=1e-9, abs=1e-9)
    assert [total[name] for name in ("labels", "times")] == [expected[name] for name in ("labels", "times")]


def test_broker_vegas_add_up_over_models(api):
    snapshot = api.snapshot(sample("fx-broker"))
    underlying, option = snapshot.answer["underlying"], vanilla("atm", "3M")
    book = Book(api, on(underlying, [option]) + on(underlying, [option], model=BLACK))
    pinned = [book.positions[0]["instrument"]]
    each = [snapshot.ask("vegas", instruments=pinned, by="broker", model=model)["vegas"] for model in (None, BLACK)]
    assert book.risk(vegas="broker")["totals"][underlying]["vegas"] == pytest.approx(np.sum(each, axis=0))


def test_what_needs_paths_is_simulated_and_says_its_error(api, snapshot):
    asian = vanilla(100, "2M", type="asian", fixings=4, notional=-10)
    book = Book(api, on("BOOK", [asian], paths=4000) + on("BOOK", [vanilla(100, "1M")]))
    risk = book.risk(vegas="quote")
    request = {"seed": 0, "from_expiry": True, "paths": 4000, "greeks": True, "smile_dynamic": "sticky_strike"}
    (expected,) = snapshot.simulate([book.positions[0]["instrument"]], **request)["results"]
    position, total = risk["positions"][0], risk["totals"]["BOOK"]
    for name in ("price", "standard_error", "greek_errors"):
        assert position[name] == pytest.approx(expected[name], rel=1e-9)
    assert {name: position["greeks"][name] for name in expected["greeks"]} == pytest.approx(expected["greeks"])
    assert total["standard_error"] == position["standard_error"] > 0
    assert total["lacks"] == dict.fromkeys(("vanna", "volga", "smile_delta", "vegas"), 1)
    assert "vegas_lacking" in [each["code"] for each in risk["warnings"]]
    BookRiskOut.model_validate(risk)


def test_a_note_on_two_underlyings_keeps_each_greek_in_its_currency(api):
    snapshots = {name: api.snapshot(market(underlying=f"PAIR {name}", rate=0.02, vol=0.25)) for name in "AB"}
    note = {"type": "autocallable", "dates": 2, "expiry": "1Y", "initial": 100, "coupon": 0.03, "knock_in_level": 0.8}
    joint = {"assets": {name: f"PAIR {name}" for name in "AB"}, "correlation": 0.5}
    book = Book(api, on("PAIR A", [note | {"notional": 1000}], **joint) + on("PAIR B", [vanilla(100, "1Y")]))
    request = {"assets": {name: each.id for name, each in snapshots.items()}, "correlation": 0.5, "greeks": True}
    request |= {"instruments": [book.positions[0]["instrument"]], "paths": 20_000, "seed": 0, "from_expiry": True}
    (expected,) = api.job("simulations", **request, smile_dynamic="sticky_strike")["results"]
    totals = book.risk()["totals"]
    assert list(totals) == ["PAIR A", "PAIR B in the currency of PAIR A", "PAIR B"]
    assert totals["PAIR A"]["price"] == pytest.approx(expected["price"])
    deltas = [each["greeks"]["delta"] for each in totals.values()]
    assert deltas[:2] == pytest.approx(list(expected["greeks"]["delta"].values()))


def test_every_other_contract_is_priced(api):
    api.snapshot(market(underlying="ALL", rate=0.02, vol=0.2))
    certificate = {"type": "basket_certificate", "fixings": 2, "protection": 0.95, "participation": 0.5}
    instruments = [
        {"type": "european", "payoff": "abs(S - 100)"},
        {"type": "reverse_convertible", "strike": "atm", "barrier": 70, "coupon": 0.06, "monitoring": "continuous"},
        {"type": "cliquet", "periods": 4, "local_cap": 0.05},
        {"type": "lookback", "right": "call", "fixings": "continuous"},
        {"type": "forward_start", "right": "put", "start": "1M"},
        {"type": "variance_swap", "strike": 0.2, "fixings": ["1M", "2M", "3M"]},
        {"type": "accumulator", "fixings": 3, "strike": 95, "barrier": 110},
        {"type": "script", "events": [{"dates": 2, "do": [{"pay": "S"}], "paid": ["2M", "4M"]}]},
        certificate | {"assets": [{"vol": 0.2}, {"vol": 0.3}], "correlation": 0.4},
        vanilla(100, "3M", "put", exercise="bermudan", exercise_dates=["1M", "2M"]),
    ]
    risk = Book(api, on("ALL", [each | {"expiry": "3M"} for each in instruments])).risk()
    assert [each.get("error") for each in risk["positions"]] == [None] * len(instruments)
    assert risk["positions"][7]["price"] == pytest.approx(200, abs=0.3)


def test_positions_age_by_themselves(api):
    api.snapshot(skewed("AGEING"))
    instruments = [
        vanilla(98, "2D", notional=10),
        digital(105, "2D", "put", pays="asset", notional=2),
        barrier("up_and_out", 110, 100, "3M", rebate=1.5, notional=4),
        barrier("down_and_in", 95, 100, "3M", "put"),
        vanilla(100, "3D", type="asian", fixings=3, notional=3),
        vanilla(100, "1M"),
    ]
    book = Book(api, on("AGEING", instruments))
    history = {"dates": [day(each) for each in range(4)], "closes": [100, 103, 104, 108]}
    history |= {"highs": [101, 111, 105, 108], "lows": [94, 100, 102, 104]}
    later = api.snapshot(skewed("AGEING", 107, as_of=day(4), history=history))
    risk = book.risk()
    states = ["expired", "expired", "knocked_out", "knocked_in", "expired", "alive"]
    assert [each["state"] for each in risk["positions"]] == states
    assert [each["paid"] for each in risk["positions"]] == pytest.approx([60, 208, 6, 0, 15, 0])
    alive = later.prices([vanilla(100, "2026-04-05", "put"), vanilla(100, "2026-02-05")])
    assert [each["price"] for each in risk["positions"]] == pytest.approx([0, 0, 0, alive[0], 0, alive[1]])
    assert (risk["snapshots"], risk["totals"]["AGEING"]["lacks"]) == ({"AGEING": later.id}, {})


@pytest.mark.parametrize("dates", [{}, {"expiry_time": "16:00 America/New_York"}, {"calendar": "fx"}])
def test_a_trade_of_today_is_priced_all_day(api, dates):
    opening = api.snapshot(market(underlying="AUDUSD", vol=0.2, as_of="2026-01-05T10:00:00-05:00", dates=dates))
    instruments = [barrier("up_and_out", 110, 100, "1M"), {"type": "cliquet", "periods": 2, "expiry": "2M"}]
    book = Book(api, on("AUDUSD", instruments))
    api.ok(f"{opening.path}/ticks", {"spot": 111, "as_of": "2026-01-05T11:00:00-05:00"})
    assert [each.get("state") for each in book.risk()["positions"]] == ["knocked_out", "alive"]


@pytest.mark.slow
def test_the_largest_book(api, snapshot):
    strikes, days = np.linspace(85, 115, 1000).tolist(), range(100, 200)
    positions = on("BOOK", [vanilla(strike, day(each)) for strike in strikes for each in days])
    columns = {"expiries": [day(each) for each in days] * 1000, "strikes": np.repeat(strikes, 100).tolist()}
    prices = snapshot.ask("price-columns", rights="call", **columns)["prices"]
    risk = Book(api, positions, "largest").risk()
    assert [each["price"] for each in risk["positions"]] == pytest.approx(prices, rel=1e-13)
    assert risk["totals"]["BOOK"]["price"] == pytest.approx(sum(prices), rel=1e-12)
    assert api.refused("/v1/books", {"name": "larger", "positions": positions + positions[:1]})["code"] == "limit"


@pytest.mark.parametrize(
    ("expiry", "dates", "warns"),
    [
        ("2026-01-07", {}, True),
        ("2026-03-20", {}, False),
        ("2026-01-07T16:00:00-05:00", {}, False),
        ("2026-01-07", {"expiry_time": "16:00 America/New_York"}, False),
    ],
)
def test_an_expiry_that_follows_the_feeds_clock_is_warned_of(api, expiry, dates, warns):
    api.snapshot(market(vol=0.2, underlying="CLOCKED", as_of="2026-01-05T10:00:00-05:00", dates=dates))
    found = Book(api, on("CLOCKED", [vanilla(100, expiry)])).risk()["warnings"]
    assert [each["code"] for each in found] == ["expiry_slides"] * warns


def test_a_head_of_the_events_ends_and_a_probe_needs_no_host(api):
    api.snapshot(market(vol=0.2, underlying="PROBED"))
    path = Book(api, on("PROBED", [vanilla(100, 1)])).path
    for line in (f"HEAD {path}/events", "GET /health"):
        with socket.create_connection((api.base_url.host, api.base_url.port), timeout=20) as caller:
            caller.sendall(f"{line} HTTP/1.0\r\n\r\n".encode())
            assert caller.makefile("rb").read().startswith(b"HTTP/1.1 200")
