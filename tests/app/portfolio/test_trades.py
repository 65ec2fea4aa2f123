"""Trades that are added to a book: retries, races, cancellations, exercises, holdings, and what they cost to store."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from app.store.connection import connect
from tests.accounts import Account, by_id, cash, codes, dealt, future, on_day, shares, unique
from tests.books import day
from tests.support import Api, barrier, vanilla

NAME = "TRADED"


@pytest.fixture(scope="module")
def today(api):
    return api.snapshot(on_day(NAME, 0, 100))


@pytest.fixture
def account(api, today):
    return Account(api, [dealt(NAME, shares(100), day(-9), 90, id="first")], currency="USD")


def bought(size, price=100, offset=-1, **fields):
    return dealt(NAME, shares(size), day(offset), price, **fields)


def american(notional, strike=90, right="call", **fields):
    return vanilla(strike, day(60), right, exercise="american", notional=notional, **fields)


def test_a_trade_makes_a_new_book_and_leaves_the_old_one(api, account):
    response = api.post(f"{account.path}/trades", json={"positions": [bought(5)]})
    answer = response.json()
    assert (response.status_code, answer["base"], answer["position_count"]) == (201, account.answer["id"], 2)
    assert answer["positions"] == [bought(5, id="1")]
    assert api.get(account.path).json()["id"] == answer["id"]
    assert len(api.get(f"/v1/books/{answer['base']}").json()["positions"]) == 1
    listed = api.get("/v1/books", params={"name": account.name}).json()["items"]
    assert [(each["position_count"], each["underlyings"]) for each in listed] == [(2, [NAME]), (1, [NAME])]


def test_a_position_that_is_sent_again_counts_once_even_if_the_market_has_moved(api):
    name = unique("RETRY")
    api.snapshot(on_day(name, 0, 100))
    account = Account(api, [dealt(name, shares(1), day(0), 100)])
    option = dealt(name, vanilla("atm", "3M"), day(0), 4, id="x")
    first = account.trade(option)
    api.snapshot(on_day(name, 1, 103))
    for again in (option, first["positions"][0]):
        response = api.post(f"{account.path}/trades", json={"positions": [again]})
        assert (response.status_code, response.json()["id"]) == (200, first["id"])
    problem = account.refused("trades", positions=[bought(1), option | {"tags": {"a": "b"}}])
    assert problem["errors"][0]["loc"] == ["positions", 1, "id"]
    assert len(account.positions) == 2


def test_a_retry_with_a_key_or_on_an_id_adds_nothing_and_undoes_nothing(api, account):
    body, key = {"positions": [bought(7)]}, {"Idempotency-Key": unique("key")}
    first = api.post(f"{account.path}/trades", json=body, headers=key).json()
    newest = account.trade(bought(8))
    by_key = api.post(f"{account.path}/trades", json=body, headers=key)
    by_book = api.post(f"/v1/books/{first['base']}/trades", json=body)
    for response in (by_key, by_book):
        assert (response.status_code, response.json()) == (200, first)
    assert api.get(account.path).json()["id"] == newest["id"]
    assert api.post(f"{account.path}/trades", json={"positions": [bought(9)]}, headers=key).status_code == 422


def test_racing_calls_take_effect_one_after_the_other(server, account):
    def send(size):
        with Api(server.url) as own:
            return own.ok(f"{account.path}/trades", {"positions": [bought(size), bought(1, id="shared")]})

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(send, range(101, 125)))
    assert len({each["base"] for each in answers}) == 24
    assert sorted(each["instrument"]["notional"] for each in account.positions) == [1, 100, *range(101, 125)]


def test_a_trade_on_an_earlier_book_branches_off_and_warns(api, account):
    second, third = account.trade(bought(2, id="b")), account.trade(bought(3, id="c"))
    branch = api.ok(f"/v1/books/{second['id']}/trades", {"positions": [bought(4, id="c")]})
    assert codes(branch) == ["not_latest"]
    account.trade(bought(2, id="b"), bought(5, id="d"))
    sizes = [
        [each["instrument"]["notional"] for each in api.get(path).json()["positions"]]
        for path in (account.path, f"/v1/books/{third['id']}")
    ]
    assert sizes == [[100, 2, 4, 5], [100, 2, 3]]


def test_cancelling_takes_out_a_trade_and_its_underlying_and_can_be_repeated(account, today):
    before = account.risk(today)["total"]
    account.trade(dealt("ELSEWHERE", shares(1), day(0), 5, id="wrong"), bought(5, 95, id="typo"))
    corrected = {"cancel": ["wrong", "typo"], "positions": [bought(50, 95, id="typo")]}
    first, again = (account.api.ok(f"{account.path}/trades", corrected) for _ in range(2))
    assert (first["underlyings"], first["position_count"], again["id"]) == ([NAME], 2, first["id"])
    assert account.risk(today)["total"]["pnl"] == approx(before["pnl"] + 50 * 5)
    assert account.refused("trades", cancel=["never"])["errors"][0]["loc"] == ["cancel", 0]
    assert "delete the book" in account.refused("trades", cancel=["first", "typo"])["detail"]


def test_a_book_outlives_the_books_that_it_was_made_from(api, server, account, today):
    middle, last = account.trade(bought(2)), account.trade(bought(3))
    for gone in (account.answer, middle):
        assert api.delete(f"/v1/books/{gone['id']}").status_code == 204
        assert api.get(f"/v1/books/{gone['id']}").status_code == 404
    newest = account.trade(bought(100, 90, -9, id="first"), bought(4))
    assert account.risk(today)["totals"][NAME]["greeks"]["delta"] == 109
    for gone in (last, newest):
        api.delete(f"/v1/books/{gone['id']}")
    redis = connect(server.store_url)
    assert -1 not in [redis.ttl(f"skewd:{kind}:{account.answer['id']}") for kind in ("root", "trades")]


@pytest.mark.parametrize("size", [3_000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_a_trade_takes_no_more_store_in_a_large_book(api, server, today, size):
    option = {"underlying": NAME, "instrument": american(10, settlement="physical")}
    account, redis = Account(api, [option | {"id": f"P{row}"} for row in range(size)]), connect(server.store_url)
    answers = [account.trade(bought(5)), account.exercise("P77", day(0)), account.trade(option | {"id": "P5"})]
    assert [each["position_count"] for each in answers] == [size + 1] * 3
    assert answers[2]["id"] == answers[1]["id"]
    keys = [f"skewd:trades:{account.answer['id']}", *(f"skewd:book:{each['id']}" for each in answers[:2])]
    assert sum(len(name) + len(value) for key in keys for name, value in redis.hgetall(key).items()) < 2_500
    assert account.positions[77]["exercises"] == [{"time": day(0)}]


def test_a_position_is_not_held_before_its_time_even_in_a_scenario(api, account, today):
    account.trade(dealt(NAME, vanilla(100, day(50), notional=10), day(3), 4, fees=2, id="later"))
    result = account.risk(today)
    later = by_id(result)["later"]
    assert codes(result) == ["not_held"]
    assert (later["state"], later["price"], later["pnl"], later["greeks"]["delta"]) == ("not_held", 0, 0, 0)
    assert account.job("scenarios", today, spot_shifts=[0.1], days=[10])["total"] == [[[approx(1000)]]]
    at_noon = api.snapshot(on_day(NAME, 0, 100, as_of=f"{day(0)}T12:00:00Z"))
    account.trade(*(dealt(NAME, shares(1), f"{day(0)}T{hour}:00:00Z", 99, id=hour) for hour in ("11", "12", "13")))
    assert [by_id(account.risk(at_noon))[hour]["price"] for hour in ("11", "12", "13")] == [100, 100, 0]


def test_holdings_follow_average_cost_in_order_of_time_through_a_reversal(account, today):
    account.trade(bought(-300, 104, -3, fees=4), bought(100, 96, -7), bought(-100, 102, -2), bought(50, 101, -1))
    (holding,) = account.risk(today)["holdings"]
    assert (holding["notional"], holding["average_price"], holding["fees"]) == (-150, approx(103), 4)
    assert (holding["realised"], holding["unrealised"]) == approx((200 * (104 - 93) + 50 * 2 - 4, 150 * 3))


def test_futures_are_netted_at_their_average_entry_which_is_harmonic_if_inverse(api, today):
    fills = [(6000, 80), (3000, 120), (-4500, 110)]
    positions = [
        dealt(NAME, future(size, inverse=inverse), day(-5 + place), price)
        for inverse in (False, True)
        for place, (size, price) in enumerate(fills)
    ]
    linear, inverse = Account(api, positions).risk(today)["holdings"]
    assert (linear["average_price"], linear["realised"], linear["unrealised"]) == approx((280 / 3, 75_000, 30_000))
    assert inverse["average_price"] == approx(9000 / (6000 / 80 + 3000 / 120))
    assert (inverse["realised"], inverse["unrealised"]) == approx(
        (4500 * (1 / 90 - 1 / 110) * 100, 4500 * (100 / 90 - 1))
    )


def test_a_position_with_no_trade_has_no_pnl_and_is_counted(account, today):
    account.trade({"underlying": NAME, "instrument": shares(5), "id": "gift"}, cash(30, "USD"))
    result = account.risk(today)
    assert (by_id(result)["gift"]["cost"], by_id(result)["gift"]["pnl"]) == (None, None)
    assert (result["total"]["price"], result["total"]["pnl"], result["total"]["lacks"]) == (10_530, 1000, {"pnl": 2})
    assert (result["totals"][NAME]["lacks"], result["totals"]["cash in USD"]["price"]) == ({"pnl": 1}, 30)
    assert (result["holdings"][0]["notional"], result["holdings"][0]["realised"]) == (105, None)


def test_an_assignment_of_some_puts_buys_shares_at_the_strike(api, today):
    put = american(-500, 110, "put", settlement="physical")
    account = Account(api, [dealt(NAME, put, day(-5), 11, id="p")])
    for _ in range(2):
        account.exercise("p", day(-1), notional=200)
    result = account.risk(today)
    (left,) = today.results([put | {"notional": -300}], greeks=True, smile_dynamic="sticky_strike")
    position = by_id(result)["p"]
    assert (position["price"], position["paid"]) == approx((left["price"] + 20_000, -22_000))
    assert position["greeks"]["delta"] == approx(left["greeks"]["delta"] + 200)
    options, stock = result["holdings"]
    assert (options["notional"], options["realised"], stock["notional"], stock["average_price"]) == (
        -300,
        approx(2200),
        200,
        110,
    )
    account.exercise("p", day(0))
    position = by_id(account.risk(today))["p"]
    assert (position["state"], position["pnl"], position["greeks"]["vega"]) == ("exercised", approx(500), 0)


def test_an_option_that_is_settled_in_cash_pays_the_close_of_its_exercise(api):
    name = unique("CASHED")
    first = api.snapshot(on_day(name, 0, 100))
    account = Account(api, [dealt(name, american(10), day(0), 11, id="c")])
    account.exercise("c", day(0))
    second = api.snapshot(on_day(name, 1, 80, follows=first.id, history={"dates": [day(0)], "closes": [101]}))
    rows = [by_id(account.risk(each))["c"] for each in (first, second)]
    assert [(row["price"], row["paid"], row["greeks"]["delta"]) for row in rows] == [(100, 0, 10), (0, 110, 0)]


@pytest.mark.parametrize(
    ("event", "loc", "words"),
    [
        ({"position": "none"}, ["position"], "no position"),
        ({"position": "first"}, ["position"], "only a vanilla"),
        ({"notional": 11}, ["notional"], "more than the 10"),
        ({"notional": 0}, ["notional"], "zero"),
        ({"time": day(-9)}, ["time"], "before the option was dealt"),
        ({"time": day(61)}, ["time"], "after the expiry"),
        ({"position": "european"}, ["time"], "european"),
    ],
)
def test_an_exercise_that_cannot_have_happened_is_refused_with_the_rest_of_its_call(account, event, loc, words):
    options = {"american": american(10), "european": vanilla(90, day(60))}
    account.trade(*(dealt(NAME, option, day(-2), 11, id=name) for name, option in options.items()))
    events = [{"type": "exercise", "position": "american", "time": day(0)} | event]
    (error,) = account.refused("trades", positions=[bought(1)], events=events)["errors"]
    assert (error["loc"], words in error["detail"]) == (["events", 0, *loc], True)
    assert len(account.positions) == 3


@pytest.mark.parametrize(
    ("position", "loc"),
    [
        ({"instrument": shares(1)}, ["underlying"]),
        (dealt(NAME, shares(1), day(0), None), ["trade", "price"]),
        (dealt(NAME, future(1, strike=99), day(0), 98), ["trade", "price"]),
        ({"underlying": NAME, "instrument": future(1)}, ["instrument", "strike"]),
        (dealt(NAME, future(1, inverse=True), day(0), 0), ["instrument", "strike"]),
        (dealt(NAME, vanilla(100, day(5)), day(6), 1), ["trade", "time"]),
        ({"underlying": NAME, "instrument": shares(1), "paths": 100}, ["paths"]),
    ],
)
def test_a_position_that_means_nothing_is_refused(account, position, loc):
    assert account.refused("trades", positions=[position])["errors"][0]["loc"] == ["positions", 0, *loc]


def test_monitoring_starts_with_the_trade(api):
    name = unique("WATCHED")
    history = {"dates": [day(-3), day(-2), day(-1)], "closes": [100, 89, 100]}
    api.snapshot(on_day(name, 0, 100, history=history))
    option = barrier("down_and_out", 90, 100, day(50))
    result = Account(api, [dealt(name, option, day(offset), 3) for offset in (-3, -1)]).risk()
    assert [each["state"] for each in result["positions"]] == ["knocked_out", "alive"]


_CONTRACTS = [
    shares(1),
    future(1, expiry=day(80)),
    future(1, inverse=True),
    vanilla(105, day(40)),
    american(1, 95, "put"),
    barrier("up_and_out", 120, 100, day(70), start=day(0)),
]
_TRADES = st.lists(
    st.tuples(
        st.sampled_from(_CONTRACTS), st.integers(-500, 500), st.integers(1, 120), st.integers(0, 9), st.integers(-9, 0)
    ),
    min_size=2,
    max_size=7,
)


def _position(contract, size, price, fees, offset):
    return dealt(NAME, contract | {"notional": size}, day(offset), price, fees)


@settings(max_examples=12)
@given(_TRADES, st.randoms(use_true_random=False))
def test_the_order_and_grouping_of_trades_does_not_change_the_total(api, today, trades, random):
    positions = [_position(*each) for each in trades]
    at_once = Account(api, positions, currency="USD").risk(today)
    first, *rest = random.sample(positions, len(positions))
    account = Account(api, [first], currency="USD")
    while rest:
        count = random.randint(1, len(rest))
        account.trade(*rest[:count])
        del rest[:count]
    one_by_one = account.risk(today)
    for name in ("price", "pnl", "cash_greeks"):
        assert one_by_one["total"][name] == approx(at_once["total"][name], abs=1e-6)
    assert sum(each["realised"] + each["unrealised"] for each in one_by_one["holdings"]) == approx(
        at_once["total"]["pnl"], abs=1e-6
    )


@settings(max_examples=12)
@given(_TRADES)
def test_buying_and_selling_at_one_price_costs_exactly_the_fees(api, today, trades):
    account = Account(api, [_position(*each) for each in trades], currency="USD")
    account.trade(*(_position(contract, -size, price, fees, 0) for contract, size, price, fees, _ in trades))
    result = account.risk(today)
    assert result["total"]["pnl"] == approx(-2 * sum(fees for *_, fees, _ in trades), abs=1e-6)
    assert result["total"]["cash_greeks"] == approx(dict.fromkeys(("delta", "gamma", "vega", "theta"), 0), abs=1e-6)
    assert {(each["notional"], each["unrealised"]) for each in result["holdings"]} == {(0, 0)}


def test_cancelling_and_adding_a_position_in_one_call_replaces_its_exercises(account):
    call = dealt(NAME, american(-500, settlement="physical"), day(-3), 11, id="c")
    account.trade(call)
    account.exercise("c", day(-1), notional=200)
    events = [{"type": "exercise", "position": "c", "time": day(-1), "notional": 100}]
    first, again = (account.trade(call, cancel=["c"], events=events) for _ in range(2))
    assert (first["positions"][0]["exercises"], again["id"]) == ([{"time": day(-1), "notional": 100}], first["id"])
    assert account.trade(call, cancel=["c"])["positions"] == [call]


def test_a_position_with_no_id_takes_the_next_free_number(api):
    account = Account(api, [cash(1, "USD") | {"id": number} for number in range(50, 100)])
    assert [account.trade(cash(1, "USD"))["positions"][0]["id"] for _ in range(2)] == ["100", "101"]


def test_holdings_net_one_expiry_however_it_is_written_and_deliver_after_the_days_deals(api, today):
    expiries = {1: f"{day(30)}T21:00:00Z", -1: f"{day(30)}T16:00:00-05:00"}
    options = [dealt(NAME, vanilla(100, expiry, notional=size), day(-1), 3 - size) for size, expiry in expiries.items()]
    call = dealt(NAME, american(-100, settlement="physical"), f"{day(-1)}T14:30:00Z", 10, id="c")
    account = Account(api, [*options, bought(100, 80, -2), dealt(NAME, shares(100), f"{day(-1)}T15:00:00Z", 100), call])
    account.exercise("c", day(-1))
    closed, stock, _ = account.risk(today)["holdings"]
    assert (closed["notional"], closed["realised"]) == approx((0, 2))
    assert (stock["average_price"], stock["realised"]) == approx((90, 0))


def test_a_first_trade_on_a_new_underlying_is_in_the_days_pnl(api, account, today):
    tomorrow, new = api.snapshot(on_day(NAME, 1, 101)), api.snapshot(on_day(name := unique("NEW"), 1, 100))
    account.trade(dealt(name, shares(10), day(1), 95), cash(7, "USD") | {"trade": {"time": day(1), "price": 0}})
    result = account.explain([today], [tomorrow, new])
    assert (result["total"]["profit"], result["total"]["steps"]["trades"], codes(result)) == (approx(157), 57, [])
    account.trade(dealt(name, shares(10), day(-1), 95))
    assert codes(account.explain([today], [tomorrow, new])) == ["from_assumed"]
