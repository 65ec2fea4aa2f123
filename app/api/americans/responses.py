"""Prices, greeks and implied vols of American options."""

import numpy as np

from app.api.americans.requests import AmericanPricesIn, AmericanVolsIn
from app.schemas.columns import ColumnsOut, errors_json
from app.schemas.common import Json, warnings_json
from engine.black.rows import odd_rates, odd_vols
from engine.errors import Notice, OutOfRange
from engine.pricing.analytic.americans import Americans, american_greeks, american_implied_vols, american_prices


class AmericanPricesOut(ColumnsOut):
    """American prices and any greeks, as columns. A row with an error is null."""

    prices: list[float | None]
    greeks: dict[str, list[float | None]] | None = None


class AmericanVolsOut(ColumnsOut):
    """Implied vols of American prices, as decimals. A price that has none gives a null."""

    vols: list[float | None]


def prices_json(request: AmericanPricesIn) -> Json:
    """Price the request's American options. A row that overflows is null, with an error."""
    options, vols = request.to_engine(request.vols)
    with np.errstate(all="ignore"):
        value = american_greeks if request.greeks else american_prices
        prices, greeks, notices = value(options, vols, request.accuracy)
    overflows = np.flatnonzero(~np.isfinite([prices, *greeks.values()]).all(axis=0))
    for column in (prices, *greeks.values()):
        column[overflows] = np.nan
    errors = errors_json(overflows.tolist(), lambda _: (OutOfRange.code, "it is beyond the range of the arithmetic"))
    answer = {"prices": prices, **errors, "warnings": warnings_json(_odd_rates(options) + odd_vols(vols) + notices)}
    return answer | {"greeks": greeks} if request.greeks else answer


def vols_json(request: AmericanVolsIn) -> Json:
    """Solve for the implied vol of each American price, and give the reason where there is none."""
    options, prices = request.to_engine(request.prices)
    with np.errstate(all="ignore"):
        vols = american_implied_vols(options, prices, request.accuracy)
        least, most = options.bounds()

    def why(row: int) -> tuple[str, str]:
        price, floor, ceiling = prices[row], least[row], most[row]
        if not (options.times[row] and options.strikes[row]):
            return "no_time_value", "with a time or a strike of zero, the price does not depend on the vol"
        if price < floor * (1 - 1e-12):
            return (
                "below_intrinsic",
                f"the price {price:g} is below {floor:#.6g}, what the best exercise gives at no vol",
            )
        if price < 0.5 * (floor + ceiling):
            return (
                "no_time_value",
                f"the price {price:g} is what exercise gives, as it is at any vol that is low enough",
            )
        return "above_ceiling", f"the price {price:g} is above, or too near, its ceiling of {ceiling:#.6g}"

    errors = errors_json(np.flatnonzero(np.isnan(vols)).tolist(), why)
    return {"vols": vols, **errors, "warnings": warnings_json(_odd_rates(options))}


def _odd_rates(options: Americans) -> list[Notice]:
    return odd_rates(options.rates, "rates") + odd_rates(options.yields, "yields")
