"""Print FinancePy's best time to build the broker snapshot on standard input."""

import json
import sys
import timeit

import numpy as np
from financepy.market.curves.flat_discount_curve import FlatDiscountCurve
from financepy.market.volatility.fx_vol_surface_plus import FXVolSurfacePlus
from financepy.utils.date import Date

request = json.load(sys.stdin)
quotes, today = request["quotes"], Date(*map(int, reversed(request["as_of"].split("-"))))
curves = [FlatDiscountCurve(today, request[name]["rate"]) for name in ("discount_curve", "asset_yield_curve")]
columns = [quotes["atm"], *(wing[name] for wing in quotes["wings"] for name in ("strangles", "risk_reversals"))]


def build() -> None:
    percent = [100 * np.array(column) for column in columns]
    FXVolSurfacePlus(today, request["spot"], "EURUSD", "EUR", *curves, quotes["expiries"], *percent, 0.5)


print(min(timeit.repeat(build, number=1, repeat=8)))
