"""Books and ticks, in the client and on the command line."""

import json
import re

import httpx
import numpy as np
import pytest
from typer.testing import CliRunner

from app.cli import cli
from skewd import Client, SkewdError
from tests.accounts import dealt, shares
from tests.books import day, on, skewed
from tests.support import market, vanilla

CALL = vanilla(100, day(365), notional=10)


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


def test_a_book_from_its_first_price_to_its_explained_profit(client):
    opening = client.snapshot(market(underlying="CLIENT", rate=0.05, vol=0.2))
    book = client.book(on("CLIENT", [CALL]), name="a/b")
    events = client.get_book("latest:a/b").events(limit=2)
    assert next(events)["totals"]["CLIENT"]["price"] == pytest.approx(104.50583572185565)
    ladder = book.scenarios(spot_shifts=np.array([0, 0.02]))["profits"]["CLIENT"]
    moved = opening.tick(spot=102)
    assert [each["snapshots"] for each in events] == [{"CLIENT": moved.id}]
    assert {each["underlying"]: each["snapshot"] for each in client.underlyings()}["CLIENT"] == moved.id
    profit = moved.prices([CALL])[0] - book.risk({"CLIENT": opening})["totals"]["CLIENT"]["price"]
    assert (book.explain({"CLIENT": opening})["totals"]["CLIENT"]["profit"], ladder[0, 0, 1]) == pytest.approx(
        [profit] * 2
    )
    book.delete()
    with pytest.raises(SkewdError, match="no book"):
        next(book.events())


def test_a_stream_that_is_cut_is_opened_again(server, client):
    client.snapshot(market(underlying="CUT", vol=0.2))
    book_id, opened = client.book(on("CUT", [CALL]), name="cut").id, []

    class CutsTheFirst(httpx.HTTPTransport):
        def handle_request(self, request):
            opened.append(request.url.path.endswith("/events"))
            if opened == [False, True]:
                raise httpx.ReadError("cut")
            return super().handle_request(request)

    with Client(server.url, transport=CutsTheFirst()) as unlucky:
        assert [each["book"] for each in unlucky.get_book(book_id).events(limit=1)] == [book_id]
    assert opened == [False, True, True]


def test_an_account_in_the_client_and_on_the_command_line(server, client):
    def run(*words):
        result = CliRunner().invoke(cli, ["book", *map(str, words), "--url", server.url], env={"COLUMNS": "200"})
        assert result.exit_code == 0, result.output
        return result.output

    first = client.snapshot(market(underlying="OWNED", vol=0.2), currency="EUR")
    bought = [dealt("OWNED", shares(10), day(0), 90, id=name) for name in ("1", "2", "12")]
    book = client.book(bought, name="my/account", currency="EUR").trade(cancel="12")
    assert [each["id"] for each in client.get_book(book.id).summary["positions"]] == ["1", "2"]
    terms = {
        "type": "vanilla",
        "right": "call",
        "strike": 95,
        "expiry": day(3),
        "exercise": "american",
        "settlement": "physical",
    }
    sale = ["--notional", -20, "--price", 6, "--fees", 1, "--time", day(0), "--id", "C", "--tag", "desk=calls"]
    run("trade", "latest:my/account", "OWNED", *sale, *(f"--set={name}={value}" for name, value in terms.items()))
    assert "pin_risk" in run("calendar", "latest:my/account")
    run("exercise", "latest:my/account", "C", "--time", day(1), "--notional", 5)
    book = book.exercise("C", day(1))
    client.snapshot(market(104, underlying="OWNED", vol=0.2, as_of=day(2)), follows=first)
    assert book.risk()["total"]["pnl"] == pytest.approx(20 * (95 - 90 + 6) - 1)
    assert book.scenarios(spot_shifts=[0.1], group_by="desk")["groups"]["calls"][0, 0, 0] == pytest.approx(-208)
    in_dollars = ("--currency", "USD", "--fx-rate", "EURUSD=2", "--group-by", "desk")
    assert re.search(r"total in USD +0 +438 ", run("risk", "latest:my/account", "--holdings", *in_dollars))
    for command in (("scenarios",), ("explain", "--from", first.id), ("watch", "--limit", 1)):
        assert "total in USD" in run(command[0], "latest:my/account", *command[1:], *in_dollars)
    run("cancel", "latest:my/account", "C", "2")
    assert client.get_book("latest:my/account").summary["position_count"] == 1


def test_commands(server, client, tmp_path):
    def run(*words, status=0):
        result = CliRunner().invoke(cli, [*map(str, words), "--url", server.url], env={"COLUMNS": "200"})
        assert result.exit_code == status, result.output
        return result.output

    opening = client.snapshot(market(underlying="DESK", vol=0.2))
    (blotter := tmp_path / "mine.csv").write_text(f"Type,Strike,Expiry,Qty\nCall,100,{day(365)},10\n")
    run("book", "import", blotter, "--underlying", "DESK")
    moved = client.get_snapshot(json.loads(run("tick", "latest:DESK", "--spot", 105, "--json"))["id"])
    before, after = (each.prices([CALL])[0] for each in (opening, moved))
    assert moved.id in run("underlyings")
    assert "mine" in run("book", "list")
    assert f"{after:.8g}" in run("book", "risk", "latest:mine", "--vegas", "parallel")
    client.snapshot(skewed("DATED"))
    run("book", "import", blotter, "--underlying", "DATED", "--name", "dated")
    assert day(180) in run("book", "risk", "latest:dated", "--vegas", "expiry")
    assert f"{after:.8g}" in run("book", "watch", "latest:mine", "--limit", 1)
    assert f"{after - before:.8g}" in run("book", "explain", "latest:mine", "--from", opening.id)
    snapshots = "snapshots=" + json.dumps({"DESK": opening.id})
    assert f"{after - before:.8g}" in run("book", "scenarios", "latest:mine", "--set", snapshots)
    (request := tmp_path / "mine.json").write_text(json.dumps({"name": "mine", "positions": on("ABSENT", [CALL])}))
    run("book", "import", request)
    assert "no snapshot of 'ABSENT'" in run("book", "risk", "latest:mine", status=1)
    run("book", "delete", "latest:mine")
    assert json.loads(run("book", "scenarios", "latest:mine", "--json"))["unpriced"] == []
