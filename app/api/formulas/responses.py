"""Black's formula on columns, and the list of models."""

import numpy as np

from app.api.formulas.requests import BlackPricesIn, ImpliedVolsIn
from app.schemas.columns import ColumnsOut, errors_json
from app.schemas.common import (
    Answer,
    Json,
    warnings_json,
)
from app.schemas.models import description
from engine.black.formula import forward_prices
from engine.black.greeks import prices_and_greeks
from engine.black.implied import implied_vols
from engine.black.rows import odd_rates, odd_vols, why_no_vol
from engine.errors import Notice, OutOfRange
from engine.models.catalogue import KINDS
from engine.numerics.arrays import Floats
from engine.pricing.dispatch import methods_for


class BlackPricesOut(ColumnsOut):
    """Black present values and any greeks, as columns. A row with an error is null."""

    prices: list[float | None]
    greeks: dict[str, list[float | None]] | None = None


class ImpliedVolsOut(ColumnsOut):
    """Black implied vols, as decimals. A price that has none gives a null."""

    vols: list[float | None]


class ModelDescription(Answer):
    """One model, with its parameters and the pricing methods that it supports."""

    type: str
    description: str
    parameters: list[str]
    bounds: dict[str, list[float]]
    """A calibration's default [low, high] for each parameter."""
    methods: list[str]


class ModelList(Answer):
    """The models that the service offers."""

    models: list[ModelDescription]


def black_prices_json(request: BlackPricesIn) -> Json:
    """Price the request's options by Black's formula. A row whose greeks overflow is null, with an error."""
    forwards, strikes, times, signs, discounts, vols = request.arrays(request.vols)
    warnings = warnings_json(_odd_discounts(times, discounts) + odd_vols(vols))
    if not request.greeks:
        prices = discounts * forward_prices(forwards, strikes, vols * np.sqrt(times), signs)
        return {"prices": prices, "errors": [], "error_count": 0, "warnings": warnings}
    prices, greeks = prices_and_greeks(forwards, strikes, times, vols, signs, discounts)
    overflows = np.flatnonzero(~np.logical_and.reduce([np.isfinite(column) for column in greeks.values()]))
    for column in (prices, *greeks.values()):
        column[overflows] = np.nan
    errors = errors_json(
        overflows.tolist(), lambda _: (OutOfRange.code, "a greek is beyond the range of the arithmetic")
    )
    return {"prices": prices, "greeks": greeks, **errors, "warnings": warnings}


def implied_vols_json(request: ImpliedVolsIn) -> Json:
    """Solve for the Black implied vol of each price, and give the reason where there is none."""
    given = forwards, strikes, times, signs, discounts, prices = request.arrays(request.prices)
    intrinsic, undiscounted = np.maximum(signs * (forwards - strikes), 0.0), prices / discounts
    rounding = np.abs(undiscounted - intrinsic) <= 4e-16 * intrinsic
    vols = implied_vols(forwards, strikes, times, signs, np.where(rounding, intrinsic, undiscounted))
    unsolved = np.flatnonzero(np.isnan(vols)).tolist()
    errors = errors_json(unsolved, lambda row: why_no_vol(*(column.item(row) for column in given)))
    notices = _odd_discounts(times, discounts)
    if flat := np.count_nonzero(vols == 0):
        notices.append(
            Notice(
                "no_time_value",
                f"{flat} price(s) equal their intrinsic value, so their vol is given as 0",
            )
        )
    return {"vols": vols, **errors, "warnings": warnings_json(notices)}


def models_json() -> Json:
    """Describe every model, in the form of `ModelList`."""
    models = []
    for name, kind in KINDS.items():
        methods = [method.name for method in methods_for(kind)]
        bounds = {parameter: [each.low, each.high] for parameter, each in getattr(kind, "ranges", {}).items()}
        described = {"type": name, "description": description(kind)}
        models.append(described | {"parameters": kind.parameter_names(), "bounds": bounds, "methods": methods})
    return {"models": models}


def _odd_discounts(times: Floats, discounts: Floats) -> list[Notice]:
    later = times >= 1 / 52  # over days, the settlement lag alone makes the rate look large
    return odd_rates(-np.log(discounts[later]) / times[later], "a discount factor")
