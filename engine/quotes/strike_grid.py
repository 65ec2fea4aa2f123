"""Builds the quote table from a grid of vols by expiry and strike."""

from collections.abc import Sequence
from typing import Literal

import numpy as np

from engine.curves.carry import Carry
from engine.dates.timeline import Expiry
from engine.errors import Invalid
from engine.quotes.table import Quotes, quoted_forwards

StrikeType = Literal["absolute", "spot_moneyness", "forward_moneyness"]


def strike_unit(strike_type: StrikeType, spot: float, forward: float) -> float:
    """What a strike of this type is a multiple of."""
    return {"absolute": 1.0, "spot_moneyness": spot, "forward_moneyness": forward}[strike_type]


def strike_grid_quotes(
    carry: Carry,
    expiries: Sequence[Expiry],
    strikes: Sequence[float],
    vols: Sequence[Sequence[float | None]],
    strike_type: StrikeType = "absolute",
) -> Quotes:
    """The quote table for decimal `vols` given as [expiry][strike]. A vol of None is left out."""
    if len(set(strikes)) < len(strikes):
        repeat = next(index for index, strike in enumerate(strikes) if strikes.index(strike) != index)
        raise Invalid(f"the strike {strikes[repeat]:g} appears twice", "strikes", repeat)
    smiles = []
    for forward, row in zip(quoted_forwards(carry, expiries), np.array(vols, float), strict=True):
        quoted = ~np.isnan(row)
        absolute = np.array(strikes)[quoted] * strike_unit(strike_type, carry.spot, forward.price)
        smiles.append((forward, absolute, np.where(absolute < forward.price, -1.0, 1.0), row[quoted]))
    quotes = Quotes.of_mids(smiles)
    if not len(quotes):
        raise Invalid("every vol is null", "vols")
    if np.abs(quotes.k).max() > 30:
        raise Invalid("a strike is more than exp(30) times away from the forward", "strikes")
    return quotes
