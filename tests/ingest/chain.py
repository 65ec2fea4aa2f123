"""One made-up chain, to be written in any layout, and the test that a reading is that chain."""

import math
from dataclasses import dataclass
from datetime import UTC, date, datetime, time
from statistics import NormalDist

from pytest import approx

from app.ingest.options import Options
from app.ingest.snapshots import snapshot_request
from app.ingest.tables.headers import Vocabulary

TODAY, EXPIRIES = date(2026, 3, 2), (date(2026, 4, 17), date(2026, 9, 18))
SPOT, RATE, YIELD, STRIKES = 500.5, 0.04, 0.015, range(440, 561, 20)
CLOSE = datetime(2026, 3, 2, 21, tzinfo=UTC)
HALF_SPREAD = 0.05


def forward(expiry):
    return SPOT * math.exp((RATE - YIELD) * (expiry - TODAY).days / 365)


def vol(strike):
    return 0.25 - 0.2 * math.log(strike / 500)


@dataclass(frozen=True)
class Option:
    """Priced by Black's formula. Templates name its attributes."""

    expiry: date
    strike: int
    letter: str

    def __getitem__(self, name):
        return self.fields()[name]

    def fields(self):
        days, sign = (self.expiry - TODAY).days, 1 if self.letter == "C" else -1
        years, ahead, normal = days / 365, forward(self.expiry), NormalDist().cdf
        deviation = vol(self.strike) * math.sqrt(years)
        upper = math.log(ahead / self.strike) / deviation + deviation / 2
        undiscounted = sign * (ahead * normal(sign * upper) - self.strike * normal(sign * (upper - deviation)))
        mid = math.exp(-RATE * years) * undiscounted
        right = "call" if sign > 0 else "put"
        return {
            "today": TODAY,
            "spot": SPOT,
            "expiry": self.expiry,
            "expiry_seconds": int(datetime.combine(self.expiry, time(), UTC).timestamp()),
            "days": days,
            "years": round(years, 6),
            "forward": round(ahead, 4),
            "strike": self.strike,
            "thousandths": 1000 * self.strike,
            "letter": self.letter,
            "right": right,
            "Right": right.title(),
            "RIGHT": right.upper(),
            "month_letter": chr(ord("A" if sign > 0 else "M") + self.expiry.month - 1),
            "occ": f"{self.expiry:%y%m%d}{self.letter}{1000 * self.strike:08d}",
            "coin": f"BTC-{self.expiry:%d%b%y}-{self.strike}-{self.letter}".upper(),
            "bid": round(mid - HALF_SPREAD, 2),
            "ask": round(mid + HALF_SPREAD, 2),
            "mid": round(mid, 2),
            "stale": round(1.02 * mid, 2),
            "coin_bid": round((undiscounted - HALF_SPREAD) / ahead, 6),
            "coin_ask": round((undiscounted + HALF_SPREAD) / ahead, 6),
            "vol": round(vol(self.strike), 4),
            "bid_vol": round(vol(self.strike) - 0.002, 4),
            "ask_vol": round(vol(self.strike) + 0.002, 4),
            "percent": round(100 * vol(self.strike), 2),
            "delta": round(sign * normal(sign * upper), 4),
            "minute": self.strike // 20,
            "now": int(CLOSE.timestamp()),
            "traded": int(CLOSE.timestamp()) - 86_400 * (self.strike % 3),
        }


def options(expiries=EXPIRIES, letters="CP"):
    return [Option(expiry, strike, letter) for expiry in expiries for letter in letters for strike in STRIKES]


def lines(template, expiries=EXPIRIES, letters="CP"):
    """One for each option."""
    return "".join(template.format_map(option.fields()) + "\n" for option in options(expiries, letters))


def straddles(template, expiries=EXPIRIES):
    """One for each strike, with its call as `c` and its put as `p`."""
    calls, puts = options(expiries, "C"), options(expiries, "P")
    return "".join(template.format(c=c, p=p, **c.fields()) + "\n" for c, p in zip(calls, puts, strict=True))


def read(files, **query):
    """The request and the findings, without a server."""
    query |= {name: date.fromisoformat(query[name]) for name in ("as_of", "expiry") if name in query}
    query["columns"] = Vocabulary.parse(query.get("columns"))
    named = [(name, data.encode() if isinstance(data, str) else data) for name, data in files.items()]
    return snapshot_request(named, Options(**query))


def assert_is_the_chain(snapshot, expiries=EXPIRIES):
    """To the cent in prices, and to the hours by which a venue's clock differs from whole days."""
    answer = snapshot.answer
    assert answer["as_of"][:10] == f"{TODAY}"
    assert answer["times"] == approx([(each - TODAY).days / 365 for each in expiries], abs=0.6 / 365)
    assert answer["forwards"] == approx(list(map(forward, expiries)), rel=1e-4)
    for years in answer["times"]:
        vols = snapshot.ask("vols", expiry=years, strikes=[460, 500, 540])["vols"]
        assert vols == approx([vol(460), vol(500), vol(540)], abs=2e-3)
