"""Greeks by moving a snapshot and posting it again, which uses nothing of the service but its prices."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np

AS_OF = datetime(2026, 3, 2, 12, tzinfo=UTC)


def moment(years):
    """A fixed instant, so many years after the unmoved `as_of`."""
    return (AS_OF + timedelta(seconds=round(years * 365 * 86_400))).isoformat()


@dataclass(frozen=True)
class Board:
    """A market as vols by date and strike, and zero rates by date, so that each can be held while another moves."""

    spot: float
    times: tuple
    rates: tuple
    yields: tuple
    quotes: tuple
    """Rows of time, strike and vol."""
    expiry: float
    """The quoted time at which contracts are tried."""
    method: str = "spline"
    dividends: tuple = ()
    """Rows of time, cash and proportion."""

    @classmethod
    def of(cls, snapshot, expiry, times=None, deviations=None):
        """A snapshot's curves and surface, read at its own quotes or at so many deviations from each forward."""
        times = times or snapshot.answer["times"]
        spot, curves = snapshot.answer["spot"], snapshot.ask("forwards", expiries=times)
        rates = -np.log(curves["discount_factors"]) / times
        yields = rates - np.log(np.array(curves["forwards"]) / spot) / times
        listed, quotes = snapshot.quotes(), []
        for time, forward in zip(times, curves["forwards"], strict=True):
            if deviations is None:
                rows = zip(listed["times"], listed["strikes"], listed["dropped"], strict=True)
                strikes = [strike for when, strike, dropped in rows if when == time and not dropped]
            else:
                (vol,) = snapshot.ask("vols", expiry=time, strikes=[forward])["vols"]
                strikes = (forward * np.exp(vol * time**0.5 * np.array(deviations))).tolist()
            vols = snapshot.ask("vols", expiry=time, strikes=strikes)["vols"]
            quotes += [(time, strike, vol) for strike, vol in zip(strikes, vols, strict=True)]
        return cls(spot, tuple(times), tuple(rates), tuple(yields), tuple(quotes), expiry)

    @property
    def longest_wait(self):
        """The years by which `as_of` may move for theta."""
        return 0.4 * self.times[0]

    def deviation(self, time):
        return min((abs(strike - self.spot), vol) for when, strike, vol in self.quotes if when == time)[1] * time**0.5

    def level(self, time, deviations):
        return self.spot * float(np.exp(deviations * self.deviation(time)))

    def request(self, spot=0.0, vol=0.0, rate=0.0, asset_yield=0.0, years=0.0, with_moneyness=False):
        dates, scale = [moment(time) for time in self.times], with_moneyness * spot
        times, strikes, vols = zip(*self.quotes, strict=True)
        dividends = [
            {"ex_date": moment(time), "cash": cash, "proportion": share} for time, cash, share in self.dividends
        ]

        def curve(rates, shift):
            if len(set(rates)) == 1:
                return {"type": "flat", "rate": rates[0] + shift}
            return {"type": "zero_rates", "times": dates, "rates": [each + shift for each in rates]}

        return {
            "underlying": "BOARD",
            "as_of": moment(years),
            "spot": self.spot + spot,
            "discount_curve": curve(self.rates, rate),
            "asset_yield_curve": curve(self.yields, asset_yield),
            "quotes": {
                "type": "chain",
                "expiries": [moment(time) for time in times],
                "strikes": [
                    strike * (1 + scale / self.net_spot(time)) for time, strike in zip(times, strikes, strict=True)
                ],
                "vols": [each + vol for each in vols],
            },
            "surface": {"method": self.method, "on_arbitrage": "report"},
        } | ({"dividends": dividends} if dividends else {})

    def net_spot(self, expiry):
        """Less the worth of the cash dividends up to this time. The forward is in proportion to it."""
        net, kept = self.spot, 1.0
        for time, cash, proportion in self.dividends:
            kept *= 1 - proportion
            carry = np.interp(time, self.times, np.subtract(self.rates, self.yields))
            net -= (time <= expiry) * cash * float(np.exp(-carry * time)) / kept
        return net

    def fitted(self):
        return replace(self, method="arbitrage_free")


def reposted_greeks(api, board, time, price, share, vannas=True):
    """Central differences of `price(snapshot)`, by this share of a deviation, of the vol and of the time."""
    deviation = board.deviation(time)
    ds, dv, dr = share * deviation * board.spot, share * deviation / time**0.5, 0.1 * share
    dt = round(min(0.25 * share * time, board.longest_wait) * 365 * 86_400) / (365 * 86_400)

    @cache
    def value(**moves):
        return np.array(price(api.snapshot(board.request(**moves))))

    def slope(name, step, **held):
        return (value(**{name: step}, **held) - value(**{name: -step}, **held)) / (2 * step)

    def bend(name, step, **held):
        return (value(**{name: step}, **held) - 2 * value() + value(**{name: -step}, **held)) / step**2

    def by_spot(**held):
        found = {"delta": slope("spot", ds, **held), "gamma": bend("spot", ds, **held)}
        if vannas:
            found["vanna"] = (slope("spot", ds, vol=dv, **held) - slope("spot", ds, vol=-dv, **held)) / (2 * dv)
        return found

    shared = {
        "vega": slope("vol", dv),
        "volga": bend("vol", dv),
        "theta": slope("years", dt),
        "rho": slope("rate", dr),
        "rho_foreign": slope("asset_yield", dr),
        "smile_delta": slope("spot", ds, with_moneyness=True),
    }
    return {"sticky_strike": shared | by_spot(), "sticky_moneyness": shared | by_spot(with_moneyness=True)}


def greek_scales(board, time, sizes):
    """The natural size of each greek, for contracts whose value moves by `sizes` over a deviation of the spot."""
    deviation = board.deviation(time)
    move, vol, sizes = deviation * board.spot, deviation / time**0.5, np.array(sizes)
    by_rate = sizes * time / deviation
    scales = {"delta": sizes / move, "smile_delta": sizes / move, "gamma": sizes / move**2, "theta": sizes / time / 2}
    by_vol = {"vega": sizes / vol, "vanna": sizes / move / vol, "volga": sizes / vol**2}
    return scales | by_vol | {"rho": by_rate, "rho_foreign": by_rate}
