"""Errors and warnings carry their facts as `data`, and two shortcuts refuse what they do not know."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

import numpy as np
import pytest
from fastapi import Depends

from app.http.route import router
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Timeline
from engine.errors import Unsupported
from engine.instruments.terminal import StrikeOption
from engine.market import Market
from engine.models.black import Black
from engine.pricing.dispatch import price_all
from tests.books import Book, day, on, skewed
from tests.support import european, upload, vanilla


def test_errors_say_where_and_what(api):
    snapshot = api.snapshot(skewed("DATA"))
    assert snapshot.refused("prices", instruments=[european("S + * 2", 1)])["data"]["character"] == 5
    misspelt = snapshot.refused("prices", instruments=[vanilla(100, 1, notionl=2)])
    assert misspelt["data"] == {"unknown_fields": [["instruments", 0, "notionl"]]}
    script = {"type": "script", "expiry": day(30), "events": [{"do": [{"pay": "1 + 2)"}]}]}
    asian, unparsed = snapshot.results([vanilla(100, day(30), type="asian", fixings=3), script])
    assert asian["error"]["data"] == {"needs": "simulation"}
    assert (unparsed["error"]["data"]["loc"], unparsed["error"]["data"]["character"]) == (
        ["events", 0, "do", 0, "pay"],
        6,
    )
    unread = upload(api, {"odd.csv": b"strike,B,A\n100,1,2\n105,0.5,1\n"}).json()
    assert unread["data"]["headers"] == {"strike": "strike", "B": None, "A": None}


def test_warnings_name_their_rows_and_underlyings(api):
    snapshot, options = api.snapshot(skewed("DATA")), [vanilla(100, day(90)), vanilla(170, day(90))]
    (warning,) = snapshot.ask("prices", instruments=options)["warnings"]
    assert (warning["code"], warning["data"]["rows"]) == ("beyond_quotes", [1])
    assert Book(api, on("DATA", options)).risk()["warnings"][0]["data"] == {"underlying": "DATA"}


@dataclass(frozen=True, kw_only=True)
class CappedCall(StrikeOption):
    def pays(self, spots):
        return np.clip(spots - self.strike, 0, 1)

    def kinks(self, centre, scale):
        return np.array([self.strike, self.strike + 1])


def test_a_new_kind_of_option_is_not_priced_as_a_vanilla():
    market = Market(Carry(100.0, Timeline(date(2026, 1, 5)), Curve.flat(0.0), Curve.flat(0.0)))
    capped = CappedCall(expiry=market.expiry(1.0), sign=1.0, strike=100.0)
    with pytest.raises(Unsupported, match="CappedCall"):
        price_all(market, [capped], Black(0.2))


def test_a_route_refuses_dependencies_that_it_would_not_run():
    def guarded(user: Annotated[str, Depends(lambda: "")]) -> dict:
        """Guarded."""

    with pytest.raises(TypeError, match="dependenc"):
        router("test").get("/a", dependencies=[Depends(lambda: "")])(dict)
    with pytest.raises(TypeError, match="dependenc"):
        router("test").get("/b")(guarded)
