"""Vols by expiry and delta."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from engine.black.delta import Convention, Delta, atm_log_strike, log_strike
from engine.curves.carry import Carry, Forward
from engine.dates.timeline import Expiry
from engine.errors import EngineError, at
from engine.quotes.table import Quotes, quoted_forwards


def strike_at_vol(delta: Delta, vol: float, spot: float, forward: Forward, convention: Convention) -> float:
    """The strike of a delta, or of "atm", at a given vol."""
    convention, deviation = convention.at(forward.time), vol * math.sqrt(forward.time)
    if delta != "atm":
        return forward.price * math.exp(log_strike(delta, deviation, convention, forward.asset_discount))
    if convention.atm == "spot":
        return spot
    return forward.price * math.exp(atm_log_strike(deviation, convention, spot / forward.price))


@contextmanager
def naming(expiry: Expiry) -> Iterator[None]:
    """Add the expiry to any refusal raised inside."""
    try:
        yield
    except EngineError as error:
        detail = f"expiry {expiry}: {error.detail}"
        raise type(error)(detail, *error.loc) from None


def delta_grid_quotes(
    carry: Carry,
    expiries: Sequence[Expiry],
    deltas: Sequence[Delta],
    vols: Sequence[Sequence[float]],
    convention: Convention,
) -> Quotes:
    smiles = []
    signs = np.array([1.0 if delta == "atm" else math.copysign(1.0, delta) for delta in deltas])
    for row, forward in enumerate(quoted_forwards(carry, expiries)):
        strikes = []
        for column, (delta, vol) in enumerate(zip(deltas, vols[row], strict=True)):
            with at("vols", row, column), naming(expiries[row]):
                strikes.append(strike_at_vol(delta, vol, carry.spot, forward, convention))
        smiles.append((forward, np.array(strikes), signs, np.array(vols[row], float)))
    return Quotes.of_mids(smiles)
