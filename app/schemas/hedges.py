"""POST /v1/snapshots/{id}/hedges."""

from typing import Annotated, Literal

import numpy as np

from app import limits
from app.schemas.book import InstrumentIn, contracts_of
from app.schemas.common import (
    AboutSnapshot,
    Answer,
    Input,
    Json,
    Reference,
    Time,
    between,
    example,
    finite,
    warnings_json,
    write_time,
)
from app.schemas.vegas import KNOCK_OUT
from engine.dates.timeline import When
from engine.errors import Invalid, Notice, at
from engine.factors.model import FactorModel
from engine.instruments.contracts import Contract, Digital, Struck
from engine.market import Market
from engine.pricing import dispatch
from engine.risk.hedges import NEUTRAL, PLAIN_FACTORS, Strategy, hedge, hedging_options, risks
from engine.risk.repricing import Book
from engine.risk.static_hedge import replica


class HedgesIn(Input):
    model_config = example({"instruments": [KNOCK_OUT], "strategy": "level_skew"})
    instruments: Annotated[list[InstrumentIn], between(1, limits.JOB_INSTRUMENTS)]
    """The position. A negative notional is short."""
    strategy: Literal[Strategy, "static"] = "delta_vega"
    factor_model: Reference | None = None
    """The id of a factor model's job, or `latest`. Without one, level scales all vols and skew tilts them."""
    expiry: Time | None = None
    """Of the hedging options. Default: the position's last."""
    smile_dynamic: Literal["sticky_strike", "sticky_moneyness"] | None = None
    """What delta holds fixed. Default: moneyness with a factor model or quotes in delta, and otherwise strike."""

    def answer(self, market: Market, model: FactorModel | None) -> Json:
        contracts, factors, notices = contracts_of(self.instruments, market), dict(PLAIN_FACTORS), list[Notice]()
        if model:
            names = ("level", "skew")[: max(min(model.factors, 2), len(NEUTRAL.get(self.strategy, ())))]
            found, notices = model.named(names)
            factors = dict(found)
        dynamic = self.smile_dynamic or ("sticky_moneyness" if model or market.convention else "sticky_strike")
        held = self._static(market, contracts) if self.strategy == "static" else self._options(market, contracts)
        book, count = Book(market, [*contracts, *(each[0] for each in held)]), len(contracts)
        slopes = risks(book, factors, dynamic == "sticky_strike")
        position = {name: float(each[:count].sum()) for name, each in slopes.items()}
        options = {name: each[count:] for name, each in slopes.items()}
        quantities, asset = np.array([each[2] for each in held]), 0.0
        if self.strategy != "static":
            quantities, asset = hedge(self.strategy, position, options)
        left = {name: position[name] + quantities @ options[name] + asset * (name == "delta") for name in slopes}
        if any(
            abs(left[name]) > 1e-4 * np.abs(list(position.values())).max() for name in NEUTRAL.get(self.strategy, ())
        ):
            notices.append(Notice("partial_hedge", "these options cannot cancel every factor; see residual_risks"))
        prices = book.prices[count:]
        legs = [
            {"role": role, "instrument": _instrument(option, when), "quantity": quantity, "price": price}
            for (option, when, _, role), quantity, price in zip(
                held, finite(quantities, "a hedge"), prices, strict=True
            )
            if quantity
        ]
        value = sum(
            each.price * c.notional for each, c in zip(dispatch.price_all(market, contracts), contracts, strict=True)
        )
        error = -float(quantities @ prices) - value if self.strategy == "static" else None
        if error is None:
            legs.append({"role": "asset", "instrument": None, "quantity": asset, "price": market.spot})
        elif abs(error) > 1e-8 * np.abs(quantities) @ prices:
            detail = f"carry, skew or discrete monitoring makes the options worth {error:+.6g} more than the position"
            notices.append(Notice("inexact_hedge", detail))
        return {
            "strategy": self.strategy,
            "smile_dynamic": dynamic,
            "price": value,
            "legs": legs,
            "risks": position,
            "residual_risks": left,
            "replication_error": error,
            "warnings": warnings_json(notices + book.notices),
        }

    def _options(self, market: Market, contracts: list[Contract]) -> list[tuple[Struck, When, float, str]]:
        last = max(range(len(contracts)), key=lambda row: contracts[row].expiry.time)
        when = self.instruments[last].expiry if self.expiry is None else self.expiry
        with at("expiry"):
            options = hedging_options(market, market.expiry(when))
        roles = ("atm", "risk_reversal", "risk_reversal")
        return [(option, when, 0.0, role) for option, role in zip(options, roles, strict=True)]

    def _static(self, market: Market, contracts: list[Contract]) -> list[tuple[Struck, When, float, str]]:
        if self.expiry is not None:
            raise Invalid("a static hedge expires with its contract; leave this out", "expiry")
        held = []
        for row, (instrument, contract) in enumerate(zip(self.instruments, contracts, strict=True)):
            with at("instruments", row):
                options = replica(contract, market.spot)
            held += [(option, instrument.expiry, -quantity, "static") for option, quantity in options.items()]
        return held


def _instrument(option: Struck, when: When) -> Json:
    terms = {"right": "call" if option.sign > 0 else "put", "strike": option.strike, "expiry": write_time(when)}
    if isinstance(option, Digital):
        return {"type": "digital", **terms, "pays": "asset" if option.pays_asset else "cash"}
    return {"type": "vanilla", **terms}


class LegOut(Answer):
    role: Literal["atm", "risk_reversal", "static", "asset"]
    instrument: Json | None
    """Ready to be priced. None for the asset itself."""
    quantity: float
    """To hold beside the position; negative is short."""
    price: float
    """Of one unit."""


class HedgesOut(AboutSnapshot):
    strategy: str
    smile_dynamic: str
    price: float
    """Of the position."""
    legs: list[LegOut]
    risks: dict[str, float]
    """The position's `delta`, `vega`, `level` and `skew`."""
    residual_risks: dict[str, float]
    replication_error: float | None
    """For a static hedge: the value of the replicating options less that of the position."""
