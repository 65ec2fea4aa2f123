"""Builds the quote table from a grid of vols by expiry and delta."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from engine.black.delta import Convention, Delta, atm_log_strike, log_strike
from engine.curves.carry import Carry, Forward
from engine.dates.timeline import Expiry
from engine.errors import EngineError, at
from engine.quotes.sheet import Sheet, SheetRow
from engine.quotes.table import Quotes, quoted_forwards

_CENTRES: tuple[Delta, ...] = ("atm", 0.5, -0.5)
_LEAST_VOL = 2e-6  # the nodes of a sheet need a vol above 1e-6, after rounding


def strike_at_vol(delta: Delta, vol: float, spot: float, forward: Forward, convention: Convention) -> float:
    """The strike of a delta, or of "atm", at a given vol."""
    convention = convention.at(forward.time)
    total_vol = vol * math.sqrt(forward.time)
    if delta != "atm":
        return forward.price * math.exp(log_strike(delta, total_vol, convention, forward.asset_discount))
    if convention.atm == "spot":
        return spot
    return forward.price * math.exp(atm_log_strike(total_vol, convention, spot / forward.price))


@contextmanager
def naming(expiry: Expiry) -> Iterator[None]:
    """Prefix the expiry to the message of any `EngineError` raised inside."""
    try:
        yield
    except EngineError as error:
        detail = f"expiry {expiry}: {error.detail}"
        raise error.reworded(detail, *error.loc) from None


def delta_grid_quotes(
    carry: Carry,
    expiries: Sequence[Expiry],
    deltas: Sequence[Delta],
    vols: Sequence[Sequence[float]],
    convention: Convention,
    labels: Sequence[str],
) -> Quotes:
    """The quote table for decimal `vols` given as [expiry][delta]. `labels` name the expiries."""
    smiles = []
    signs = np.array([1.0 if delta == "atm" else math.copysign(1.0, delta) for delta in deltas])
    for row, forward in enumerate(quoted_forwards(carry, expiries)):
        strikes = []
        for column, (delta, vol) in enumerate(zip(deltas, vols[row], strict=True)):
            with at("vols", row, column), naming(expiries[row]):
                strikes.append(strike_at_vol(delta, vol, carry.spot, forward, convention))
        smiles.append((forward, np.array(strikes), signs, np.array(vols[row], float)))
    return replace(Quotes.of_mids(smiles), sheet=_as_sheet(expiries, deltas, vols, convention, labels))


def _as_sheet(
    expiries: Sequence[Expiry],
    deltas: Sequence[Delta],
    vols: Sequence[Sequence[float]],
    convention: Convention,
    labels: Sequence[str],
) -> Sheet | None:
    """The grid as a broker would quote it, if it is one centre and pairs of a put and a call."""
    centres = [delta for delta in deltas if delta in _CENTRES]
    sides = {delta for delta in deltas if delta != "atm" and delta not in _CENTRES}
    wings = sorted((delta for delta in sides if 0 < delta < 0.5 and -delta in sides), reverse=True)
    if len(centres) != 1 or len(sides) != 2 * len(wings):
        return None
    rows = []
    for label, expiry, row in zip(labels, expiries, vols, strict=True):
        vol = dict(zip(deltas, row, strict=True))
        if min(row) < _LEAST_VOL:
            return None
        atm = vol[centres[0]]
        risk_reversals = tuple(vol[delta] - vol[-delta] for delta in wings)
        butterflies = tuple(0.5 * (vol[delta] + vol[-delta]) - atm for delta in wings)
        rows.append(SheetRow(label, expiry, atm, risk_reversals, butterflies))
    return Sheet(tuple(rows), tuple(wings), "smile", convention, centres[0])
