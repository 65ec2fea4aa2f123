"""The sample markets and the sample book, and made-up ticks of the day after them."""

import math
import random
from dataclasses import dataclass
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

from app import samples

if TYPE_CHECKING:
    from skewd import Client, Snapshot

Json = dict[str, Any]

_REVERSION = 0.02
"""The share of the way back to the close that each tick goes, so that a long run keeps clear of the barriers."""
_VOL_STEP = 0.004
_VOL_ON_SPOT = -0.6
"""The correlation of a step in the level of vols with the spot's."""
_TICKS_TO_A_REQUOTE = 5


@dataclass
class _Walk:
    """One underlying's spot and level of vols, as logarithms of their ratios to the close."""

    close: "Snapshot"
    quotes: Json
    spot_step: float
    spot: float = 0.0
    level: float = 0.0

    def tick(self, rng: random.Random, requotes: bool) -> Json:
        shock, own = rng.gauss(), rng.gauss()
        self.spot += self.spot_step * shock - _REVERSION * self.spot
        self.level += _VOL_STEP * (_VOL_ON_SPOT * shock + math.sqrt(1 - _VOL_ON_SPOT**2) * own)
        self.level -= _REVERSION * self.level
        closed_on, closed_at = self.close.summary["as_of"], self.close.summary["spot"]
        tick = {
            "spot": float(f"{closed_at * math.exp(self.spot):.5g}"),
            "as_of": date.fromisoformat(closed_on) + timedelta(days=1),
            "history": {"dates": [closed_on], "closes": [closed_at], "highs": [closed_at], "lows": [closed_at]},
        }
        return tick | {"quotes": self._requoted()} if requotes else tick

    def _requoted(self) -> Json:
        vols = self.quotes.keys() & {"atm", "bid_vols", "ask_vols"}
        return self.quotes | {
            name: [round(vol * math.exp(self.level), 5) for vol in self.quotes[name]] for name in vols
        }


def _chain_in_vols(client: "Client", snapshot: "Snapshot") -> Json:
    """The snapshot's chain as bid and ask vols, keeping the rows that have both."""
    quotes, given = (client.request("GET", f"/v1/snapshots/{snapshot.id}/{route}") for route in ("quotes", "input"))
    columns = {name: quotes[name] for name in ("strikes", "rights", "bid_vols", "ask_vols")}
    columns["expiries"] = given["quotes"]["expiries"]
    rows = [row for row, sides in enumerate(zip(quotes["bid_vols"], quotes["ask_vols"], strict=True)) if all(sides)]
    return {"type": "chain"} | {name: [column[row] for row in rows] for name, column in columns.items()}


class MadeUpFeed:
    """A random feed of ticks on the sample markets. Creating one stores those markets and the sample book."""

    def __init__(self, client: "Client", seed: int | None = None) -> None:
        self._client = client
        self._rng = random.Random(seed)
        self._count = 0
        equity, broker = client.snapshot(samples.FOLDER / "equity-chain.csv"), samples.load("fx-broker")
        self._walks = [
            _Walk(equity, _chain_in_vols(client, equity), spot_step=0.0015),
            _Walk(client.snapshot(broker), broker["quotes"], spot_step=0.0005),
        ]
        self.book: Json = client.request("POST", "/v1/books", samples.load("book"))

    def tick(self) -> None:
        """Move each underlying once."""
        requotes = self._count % _TICKS_TO_A_REQUOTE == 0
        self._count += 1
        for walk in self._walks:
            path = f"/v1/snapshots/latest:{walk.close.summary['underlying']}/ticks"
            self._client.request("POST", path, walk.tick(self._rng, requotes))
