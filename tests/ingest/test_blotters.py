"""Blotters, as people keep them."""

import pytest

from tests.ingest.saving import FORMS, text
from tests.support import barrier, digital, market, touch, upload, vanilla

ROWS = [
    [
        "Trade ID",
        "Underlying",
        "Product",
        "B/S",
        "Call/Put",
        "Strike",
        "Expiry",
        "Quantity",
        "Barrier",
        "Lower",
        "Desk",
    ],
    ["101", "BLOT", "Vanilla", "Buy", "Call", "102.5", "2026-03-20", "1500", "", "", "North"],
    ["102", "BLOT", "American", "Sell", "P", "95", "2026-06-19", "200", "", "", "North"],
    ["103", "BLOT", "Up-and-Out", "Long", "C", "100", "2026-04-17", "10", "120.25", "", "South"],
    ["104", "BLOT", "Binary", "S", "Put", "90", "2026-03-20", "-50", "", "", ""],
    ["105", "BLOT", "No Touch", "B", "", "", "2026-03-20", "7", "", "85", ""],
    ["106", "BLOT", "FWD", "Sell", "", "101.75", "2026-09-18", "3", "", "", ""],
]
INSTRUMENTS = [
    vanilla(102.5, "2026-03-20", notional=1500),
    vanilla(95, "2026-06-19", "put", exercise="american", notional=-200),
    barrier("up_and_out", 120.25, 100, "2026-04-17", notional=10),
    digital(90, "2026-03-20", "put", notional=-50),
    touch("no_touch", "2026-03-20", lower=85, notional=7),
    {"type": "forward", "strike": 101.75, "expiry": "2026-09-18", "notional": -3},
]


@pytest.fixture(scope="module", autouse=True)
def snapshot(api):
    return api.snapshot(market(underlying="BLOT", vol=0.2))


def sent(api, content, **params):
    return upload(
        api, {"desk.csv": content if isinstance(content, bytes) else content.encode()}, "books/import", **params
    )


def read(api, content, **params):
    response = sent(api, content, **params)
    assert response.is_success, response.text
    return response.json()


def instruments(answer):
    return [each["instrument"] for each in answer["positions"]]


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_book_that_json_does(api, form):
    positions = [{"id": str(101 + row), "underlying": "BLOT", "instrument": x} for row, x in enumerate(INSTRUMENTS)]
    assert read(api, FORMS[form](ROWS))["id"] == api.ok("/v1/books", {"name": "desk", "positions": positions})["id"]


def test_a_brokers_list_of_symbols(api):
    listing = """Positions for account ...123 as of 01/05/2026

Symbol,Description,Qty,Price,Market Value
SPY   260618C00470000,CALL SPDR S&P 500,-3,$12.10,"-$3,630.00"
SPXW 03/20/2026 5000.00 P,PUT S&P 500 INDEX,2,$41.00,"$8,200.00"
BTC-27MAR26-90000-C,,0.5,,
AAPL,APPLE INC,100,$250.00,"$25,000.00"
Account Total,,,,"$29,570.00"
"""
    answer = read(api, listing)
    assert [each["underlying"] for each in answer["positions"]] == ["SPY", "SPX", "BTC", "AAPL"]
    assert instruments(answer) == [
        vanilla(470, "2026-06-18T16:00:00-04:00", exercise="american", settlement="physical", notional=-300),
        vanilla(5000, "2026-03-20T16:00:00-04:00", "put", notional=200),
        vanilla(90_000, "2026-03-27T08:00:00+00:00", notional=0.5),
        {"type": "asset", "notional": 100},
    ]
    said = " ".join(each["detail"] for each in answer["warnings"])
    assert ("american" in said, answer["inferred"]["multiplier"]["value"]) == (True, 100)
    overridden = read(api, listing, multiplier=1, exercise="european")
    assert instruments(overridden)[0]["notional"] == -3
    assert "value_disagrees" in [each["code"] for each in overridden["warnings"]]


def test_a_dealers_shorthand(api, fx):
    blotter = """Deal;Ccy Pair;Side;Type;Strike;Tenor;Notional;Fixings;Trade date;Model
#7;FXDEMO;Buy;Call;ATM;3M;10m;;2018-02-01;
#7;FXDEMO;Sell;Put;25D;3M;2.5mm;;2018-02-01;local vol
#8;FXDEMO;Buy;Asian call;1.5;2018-06-15;500k;2018-04-16|2018-06-15;2018-02-01;
#9;FXDEMO;Buy;Asian put;1.5;2018-06-15;1m;4;2018-02-01;
"""
    answer = read(api, blotter, dry_run=True)
    strikes = fx.ask("strikes", expiry="3M", deltas=["atm", -0.25])["strikes"]
    assert [each["id"] for each in answer["positions"]] == ["#7/1", "#7/2", "#8", "#9"]
    assert [each["strike"] for each in instruments(answer)] == pytest.approx([*strikes, 1.5, 1.5])
    assert [each["notional"] for each in instruments(answer)] == [1e7, -2.5e6, 5e5, 1e6]
    assert [each.get("start") for each in instruments(answer)] == [None, None, None, "2018-02-01"]
    assert answer["positions"][1]["model"] == {"type": "local_vol"}
    assert api.get(f"/v1/books/{answer['id']}").status_code == 404


def test_headers_of_ones_own(api):
    blotter = "K1,When,Which,How many\n100,2026-03-20,C,4\n"
    assert "columns" in sent(api, blotter).json()["detail"]
    columns = "strike:K1,expiry:When,right:Which,quantity:How many"
    assert sent(api, blotter, columns=columns).json()["errors"][0]["loc"] == ["underlying"]
    answer = read(api, blotter, columns=columns, underlying="BLOT", name="mine")
    assert (answer["name"], instruments(answer)) == ("mine", [vanilla(100, "2026-03-20", notional=4)])


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [
        ("Strike", "", "strike: Field required"),
        ("Strike", "ten", "'ten' under 'Strike' is not a number"),
        ("Expiry", "", "expiry"),
        ("Expiry", "soon", "is not a date"),
        ("Quantity", "", "no quantity"),
        ("Product", "Himalaya", "'Himalaya'"),
        ("Product", "Call", "both call and put"),
        ("Barrier", "80", "does not say its kind"),
        ("Call/Put", "", "right"),
    ],
)
def test_a_bad_row_is_refused_by_its_line(api, column, cell, words):
    rows = [row.copy() for row in ROWS]
    rows[2][ROWS[0].index(column)] = cell
    problem = sent(api, text(rows)).json()
    assert (problem["status"], "row 3" in problem["detail"], words in problem["detail"]) == (422, True, True), problem


def test_a_parameter_with_no_effect_is_refused(api):
    assert sent(api, text(ROWS), underlying="OTHER").json()["errors"][0]["loc"] == ["underlying"]
