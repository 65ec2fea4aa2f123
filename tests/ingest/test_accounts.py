"""Brokers' exports: what they hold, what is refused, and the first answer that one file gives."""

import csv
import io
import json
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from typer.testing import CliRunner

from app.cli import cli
from app.ingest.blotters.contract_names import option_named
from app.ingest.known.brokers import OPTION_NAMES
from tests.accounts import codes
from tests.support import SHARED, Server, shared, upload

_EXPECTED = SHARED / "cases/accounts/expected.json"
CASES = (
    [each for each in json.loads(_EXPECTED.read_text()).values() if isinstance(each, dict) and "options" in each]
    if _EXPECTED.exists()
    else []
)


def sent(api, content, name="account.csv", **params):
    content = content if isinstance(content, bytes) else content.encode()
    return upload(api, {name: content}, "books/import", dry_run=True, **params)


def read(api, content, name="account.csv", **params):
    response = sent(api, content, name, **params)
    assert response.is_success, response.text
    return response.json()


def held(answer):
    """The net units of each contract."""
    units = defaultdict(float)
    for position in answer["positions"]:
        terms = position["instrument"]
        key = (
            (terms["expiry"][:10], terms["strike"], terms["right"]) if terms["type"] == "vanilla" else (terms["type"],)
        )
        units[position.get("underlying"), *key] += terms["notional"]
    return dict(units)


def without_slashes(units):
    """A pair is named EUR/USD or EURUSD, whichever has a snapshot in the store that the tests share."""
    return {(underlying.replace("/", ""), *terms): size for (underlying, *terms), size in units.items()}


def saved_otherwise(text):
    """The same rows with other separators and encodings, a title, and blank rows."""
    rows = list(csv.reader(io.StringIO(text)))
    for separator, encoding, above, between in (
        (";", "utf-16", [], []),
        ("\t", "utf-8-sig", [["My export"], []], [[]]),
    ):
        out = io.StringIO()
        csv.writer(out, delimiter=separator).writerows(above + [each for row in rows for each in (row, *between)])
        yield out.getvalue().encode(encoding)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_brokers_file_gives_what_the_account_holds(api, case):
    content = shared(f"cases/accounts/{case['file']}").read_bytes()
    answer = read(api, content, case["file"], **case["query"])
    units = held(answer)
    options = {key: size for key, size in units.items() if len(key) == 4}
    assert (len(options), len(units) - len(options)) == (case["options"], case["others"])
    expected = {
        (each["underlying"], each["expiry"], each["strike"], each["right"]): each["units"] for each in case["sample"]
    }
    assert without_slashes(options) == approx(without_slashes(expected))
    assert {name: units[name, "asset"] for name in case["shares"]} == case["shares"]
    if case["file"].endswith(".csv"):
        for other in saved_otherwise(content.decode("utf-8-sig")):
            assert held(read(api, other, case["file"], **case["query"])) == units


@pytest.mark.parametrize("form", OPTION_NAMES, ids=lambda form: form.example)
def test_each_brokers_example_is_an_option(form):
    symbol = option_named(form.example).symbol
    assert (symbol.series.day.year, f"{symbol.strike:g}" in form.example) == (2026, True)


HEAD = "Symbol,Quantity,Price,Market Value\n"
CALL = "QQQ260417C00450000"


@pytest.mark.parametrize(
    ("text", "parameter", "words"),
    [
        (f"{HEAD}{CALL},3,5.60,16.80\n", "multiplier", "in doubt"),
        ("Symbol,Type,Quantity,Avg Price\nXYZM6,Future,2,100\n", "multiplier", "this future"),
        (f"Symbol,Side,Quantity\n{CALL},Sell,3\n{CALL},,2\n", "files", "neither buy nor sell"),
        (f"Symbol,Side,Quantity,Price,Market Value\n{CALL},Buy,3,5.60,-1680\n", "files", "value is negative"),
        (f"Symbol,Quantity,Status\n{CALL},3,Filled\n{CALL},2,Disputed\n", "files", "'disputed'"),
        (f"{HEAD}{CALL},3,5.60,1680\nQQQ 4th Friday 450 Call,2,1,200\n", "files", "it is an option"),
        ("Pair,Type,Strike,Expiry,Notional,Leg\nUSDJPY,Call,150,2026-06-17,3e8,JPY\n", "columns", "JPY"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a position="1" symbol="&b;"/>', "files", "DTD"),
        ("<a>" * 300, "files", "nested"),
    ],
)
def test_what_is_in_doubt_is_refused(api, text, parameter, words):
    problem = sent(api, text).json()
    assert (problem["status"], problem["errors"][0]["loc"], words in problem["detail"]) == (422, [parameter], True), (
        problem
    )


def test_the_value_gives_a_missing_sign_and_an_unusual_multiplier(api):
    text = "Underlying,Type,Strike,Expiry,Qty,Mark,Value\nOMXS30,Put,2400,2026-06-19,4,30,-1200\n"
    assert held(read(api, text)) == {("OMXS30", "2026-06-19", 2400, "put"): -40}


def test_rows_that_are_not_held_are_reported_as_what_they_are(api):
    text = f"Symbol,Qty,Price,Market Value,Flow\n{CALL},3,5.6,1680,Filled\n{CALL},9,5.6,5040,Cancelled\n"
    answer = read(api, text + "912828YK0,10000,98.5,9850,Filled\nQQQ7260417C00450000,1,5.6,56,Filled\n")
    assert held(answer) == {("QQQ", "2026-04-17", 450, "call"): 310}
    said = " ".join(each["detail"] for each in answer["warnings"])
    assert "1 whose status is cancelled" in said
    assert "1 that are priced per hundred, as bonds are" in said


def test_transactions_are_netted_at_average_cost_with_their_assignments(api):
    rows = [
        "02/02/2026,Sell to Close,QQQ 03/20/2026 400.00 P,1,2.00,200",
        "02/03/2026,Buy,QQQ,100,400,-40000",
        "02/04/2026,Buy,QQQ,300,420,-126000",
        "02/05/2026,Sell to Open,QQQ 02/20/2026 430.00 C,3,2.00,600",
        "02/06/2026,Buy to Open,QQQ 02/13/2026 500.00 C,1,0.10,-10",
        "02/20/2026,Assigned,QQQ 02/20/2026 430.00 C,1,,",
        "02/20/2026,Expired,QQQ 02/20/2026 430.00 C,2,,",
    ]
    for order in (rows, rows[::-1]):
        answer = read(api, "\n".join(["Date,Action,Symbol,Quantity,Price,Amount", *order]))
        (position,) = answer["positions"]
        assert (position["instrument"], position["trade"]) == (
            {"type": "asset", "notional": 300},
            {"time": "2026-02-04", "price": 415},
        )
        said = " ".join(each["detail"] for each in answer["warnings"])
        assert all(words in said for words in ("opened before the list starts", "expired since", "delivered them"))


def test_an_account_number_is_a_tag_and_nowhere_else(api):
    text = f"Positions for account U7654321\n{HEAD}U7654321\n{CALL},3,5.60,1680\n"
    answer = read(api, text, "U7654321_positions.csv")
    assert (answer["positions"][0]["tags"], json.dumps(answer).count("7654321")) == ({"account": "U7654321"}, 1)


_CONTRACTS = st.tuples(
    st.sampled_from(["AAPL", "TSLA"]), st.sampled_from([None, 95, 102.5, 250]), st.sampled_from(["call", "put"])
)
_ACCOUNTS = st.dictionaries(
    _CONTRACTS.map(lambda key: key if key[1] else key[:1]), st.integers(-40, 40).filter(bool), min_size=1, max_size=6
)
_NAMES = [
    lambda root, strike, right: f"{root:6}260417{right[0].upper()}{round(1000 * strike):08}",
    lambda root, strike, right: f"{root} 17APR26 {strike:g} {right[0].upper()}",
    lambda root, strike, right: f"{root} Apr 17 '26 ${strike:.2f} {right.title()}",
    lambda root, strike, right: f"{root} 4/17/2026 {right.title()} ${strike:.2f}",
    lambda root, strike, right: f"-{root}260417{right[0].upper()}{strike:g}",
]


@given(_ACCOUNTS, st.randoms(use_true_random=False))
def test_one_account_in_any_layout_gives_the_same_holdings_or_a_refusal(api, account, random):
    name_of, separator = random.choice(_NAMES), random.choice(",;\t")
    side_header = random.choice([None, None, "Side", "Transaction", "Way", "by value"])
    headers = {
        "name": random.choice(["Symbol", "Description", "Instrument"]),
        "size": random.choice(["Qty", "Position", "Quantity"]),
    }
    if random.random() < 0.7 or side_header == "by value":
        headers |= {"mark": random.choice(["Mark", "Last Price"]), "value": random.choice(["Market Value", "Value"])}
    if side_header not in (None, "by value"):
        headers["side"] = side_header
    order, words = (
        random.sample(list(headers), len(headers)),
        random.choice([("Buy", "Sell"), ("Long", "Short"), ("B", "S")]),
    )
    rows, expected = [], {}
    for key, size in account.items():
        multiplier = 100 if key[1:] else 1
        expected[(key[0], "2026-04-17", *key[1:]) if key[1:] else (key[0], "asset")] = size * multiplier
        numbers = {"size": abs(size) if side_header else size, "mark": 3.25, "value": 3.25 * size * multiplier}
        cells = {name: f"{number:g}".replace(".", "," if separator == ";" else ".") for name, number in numbers.items()}
        cells |= {"name": name_of(*key) if key[1:] else key[0], "side": words[size < 0]}
        rows.append([cells[name] for name in order])
    out = io.StringIO()
    title = [["Holdings"], []] if random.random() < 0.5 else []
    csv.writer(out, delimiter=separator).writerows([*title, [headers[name] for name in order], *rows])
    response = sent(api, out.getvalue())
    assert response.status_code == 422 or held(response.json()) == expected, out.getvalue()
    assert response.is_success or side_header == "Way", response.text


@pytest.mark.parametrize(
    ("file", "pnl", "not_made"),
    [("Portfolio_Positions_Mar-02-2026.csv", 9000 + 330 - 160 + 200, []), ("ibkr_activity.csv", 4000 + 120, ["NKE"])],
)
def test_one_file_gives_the_accounts_risk_and_its_own_pnl(tmp_path, file, pnl, not_made):
    path = shared(f"cases/accounts/{file}")
    with Server(tmp_path) as server:

        def run(*words):
            return json.loads(CliRunner().invoke(cli, ["book", *map(str, words), "--json", "--url", server.url]).stdout)

        assert run("import", path, "--dry-run")["snapshots"]
        assert server.api.get("/v1/underlyings").json()["items"] == []
        imported = run("import", path, "--rate", 0.04)
        assert (list(imported["not_made"]), "snapshots_from_file" in codes(imported)) == (not_made, True)
        risk = run("risk", "latest")
        assert (risk["total"]["pnl"], len(risk["unpriced"])) == (approx(pnl, abs=1), len(not_made))
        shares = next(each for each in risk["holdings"] if each["instrument"]["type"] == "asset")
        assert 0 < risk["totals"]["MSFT"]["greeks"]["delta"] < shares["notional"]
        assert run("import", path)["snapshots"] == {}


_DEALS = "Date,Symbol,Action,Qty,Price,Amount\n"
_CALL = "SX5E,2027-06-18,5000,Call"


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        pytest.param(
            "Underlying,Expiry,Strike,Type,Units\nAAPL,2027-03-19,200,Call,1000",
            {("AAPL", "2027-03-19", 200, "call"): 1000},
            id="units are not contracts",
        ),
        pytest.param(
            f"Underlying,Expiry,Strike,Type,Qty,Trader\n{_CALL},10,SS\n{_CALL},5,S",
            {("SX5E", "2027-06-18", 5000, "call"): 15},
            id="initials are not sides",
        ),
        pytest.param(
            "Symbol,Type,Qty,Price,Value\nALL,Cash,10,200,2000\nSUM,Cash,5,40,200",
            {("ALL", "asset"): 10, ("SUM", "asset"): 5},
            id="tickers that look like a currency or a total",
        ),
        pytest.param(
            _DEALS + "2026-01-05,AAPL,Buy,10,100,-1000\n2026-01-06,AAPL,Reinvest Shares,1,100,-100\n"
            "2026-01-06,MSFT,Transfer,50,,",
            {("AAPL", "asset"): 11, ("MSFT", "asset"): 50},
            id="reinvested and transferred shares",
        ),
        pytest.param(
            "Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price\n"
            "3/20/26 09:30:00,VERTICAL,SELL,-10,TO OPEN,SPX,27 MAR 26,6400,PUT,3.50\n"
            ",,BUY,+10,TO OPEN,SPX,27 MAR 26,6380,PUT,2.00\n"
            "3/23/26 14:00:00,SINGLE,BUY,+4,TO CLOSE,SPX,27 MAR 26,6400,PUT,1.10",
            {("SPX", "2026-03-27", 6400, "put"): -600, ("SPX", "2026-03-27", 6380, "put"): 1000},
            id="legs that share the first leg's time",
        ),
    ],
)
def test_a_row_that_could_be_misread_is_booked_as_it_is_meant(api, content, expected):
    assert held(read(api, content)) == expected


def test_shares_in_pence_are_not_taken_for_bonds(api):
    answer = read(api, "Symbol,Qty,Price,Avg Price,Market Value,Currency\nVOD,1000,72.5,70,725,GBP")
    assert answer["positions"][0]["trade"]["price"] == approx(0.70)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (f"Underlying,Expiry,Strike,Type,Qty,Price,Value\n{_CALL},10,120,1100\n{_CALL},10,20,1000", "multiplier"),
        ("Symbol,Qty,Price,Value\nAAPL,1e-200,1e-200,5", "quantity"),
        (f"Underlying,Expiry,Strike,Type,Qty,Method\n{_CALL},1,FIFO", "row 2"),
    ],
)
def test_a_row_in_doubt_refuses_the_file(api, content, said):
    response = sent(api, content)
    assert response.status_code == 422
    assert said in response.text
