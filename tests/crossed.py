"""Seeded markets that cross the features: dividends, futures, day weights, settlement lags, timestamps and quotes."""

import math
import random
from dataclasses import dataclass
from datetime import date, timedelta

from tests.support import barrier, digital, touch, vanilla

MONDAY = date(2026, 3, 2)
QUOTED_DAYS = (11, 32, 95, 186, 368)
STRIKES = (70, 80, 90, 95, 100, 105, 110, 120, 135)
CARRIES = ("plain", "cash dividends", "mixed dividends", "future", "strip")


def day(offset):
    return (MONDAY + timedelta(offset)).isoformat()


def weekdays(first, last):
    return [day(offset) for offset in range(first, last + 1) if (MONDAY + timedelta(offset)).weekday() < 5]


@dataclass(frozen=True)
class Features:
    carry: str = "plain"
    method: str = "spline"
    has_weights: bool = False
    lag: int = 0
    is_timestamped: bool = False
    vol_slope: float = -0.3
    """The short vol's excess over the long one, with the sign turned."""

    @classmethod
    def drawn(cls, seed):
        """Each kind of carry comes in turn."""
        draw = random.Random(seed)
        method, lag = draw.choice(["spline", "arbitrage_free", "svi"]), draw.choice([0, 0, 2])
        has_weights, is_timestamped = draw.random() < 0.5, draw.random() < 0.5
        return cls(CARRIES[seed % len(CARRIES)], method, has_weights, lag, is_timestamped, draw.uniform(-0.6, 0.2))

    def vol(self, strike, days):
        level = 0.24 * (1 - self.vol_slope * math.exp(-days / 90))
        lean = math.tanh(math.log(strike / 100) / (0.5 * (days / 365) ** 0.3))
        return level * (1 - 0.2 * lean + 0.05 * lean**2)

    def request(self, name="CROSSED", rate=None, **fields):
        """Rates slope, unless one `rate` is given."""
        vols = [[self.vol(strike, days) for strike in STRIKES] for days in QUOTED_DAYS]
        sloping = {"type": "zero_rates", "times": [day(30), day(200), day(800)], "rates": [0.06, 0.05, 0.04]}
        dates = {"calendar": "weekends", "settlement_days": self.lag}
        if self.has_weights:
            dates["day_weights"] = {"weekend": 0.2, "events": [{"date": day(8), "weight": 6}]}
        if self.is_timestamped:
            dates["expiry_time"] = "16:00 UTC"
        return {
            "underlying": name,
            "as_of": f"{day(0)}T11:00:00Z" if self.is_timestamped else day(0),
            "spot": 100,
            "dates": dates,
            "discount_curve": sloping if rate is None else {"type": "flat", "rate": rate},
            "quotes": {
                "type": "strike_grid",
                "expiries": list(map(day, QUOTED_DAYS)),
                "strikes": STRIKES,
                "vols": vols,
            },
            "surface": {"method": self.method, "on_arbitrage": "report"},
            **self._carry(),
            **fields,
        }

    def _carry(self):
        if self.carry == "future":
            return {"asset_type": "future"}
        if self.carry == "strip":
            futures = {"type": "forwards", "times": list(map(day, QUOTED_DAYS)), "forwards": [100, 99, 97, 96, 98]}
            return {"asset_type": "future", "asset_yield_curve": futures}
        borrow = {"type": "zero_rates", "times": [day(60), day(800)], "rates": [0.03, 0.01]}
        size = {"cash": 1.2} if self.carry == "cash dividends" else {"cash": 0.5, "proportion": 0.01}
        dividends = [{"ex_date": day(offset)} | size for offset in range(3, 800, 91)]
        return {"asset_yield_curve": borrow} | ({} if self.carry == "plain" else {"dividends": dividends})


def quanto_contracts(expiry):
    """One of each kind that can be a quanto."""
    return [
        vanilla(104, expiry),
        vanilla(103, expiry, "put", exercise="american"),
        vanilla(92, expiry, exercise="american"),
        vanilla(103, expiry, "put", exercise="bermudan", exercise_dates=[day(18), day(46)]),
        digital(97, expiry, "put"),
        digital(102, expiry, pays="asset"),
        barrier("up_and_out", 118, 98, expiry, rebate=1.0),
        barrier("down_and_in", 90, 100, expiry, "put", monitoring="weekly"),
        barrier("down_and_in", 101, 100, expiry, "put"),
        touch("one_touch", expiry, lower=91, pays_at="hit"),
        touch("no_touch", expiry, lower=85, upper=112, window=[day(7), day(37)]),
    ]
