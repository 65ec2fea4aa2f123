"""A smile read in delta, as a grid or a broker would quote it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.black.delta import Delta
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.quotes.broker_smile import BrokerSmile
from engine.quotes.sheet import Sheet
from engine.quotes.table import Strangle


class _Nodes(NamedTuple):
    strikes: Floats
    vols: Floats


def vols_by_delta(market: Market, time: float, deltas: Sequence[Delta]) -> Floats:
    """The implied vol at each delta, in the market's convention, at `time` in years."""
    return _nodes(market, time, deltas).vols


def strangles_on(market: Market, sheet: Sheet, row: int, time: float) -> list[Strangle]:
    """Read each wing of one row of the sheet from the market's surface. `time` is the years that the row has left."""
    forward, surface = market.forward(market.expiry(time)), market.black_vols_to(time)
    strikes, vols = _nodes(market, time, _places(sheet))
    atm, puts, calls = vols.item(-1), vols[:-1:2], vols[1::2]
    near = sheet.rows[row].strangles
    quoted = replace(sheet.rows[row], atm=atm, risk_reversals=tuple((calls - puts).tolist()), strangles=near)
    read = replace(sheet, rows=(quoted,), strangle_type="smile", convention=market.delta_convention())
    smile = BrokerSmile(read, 0, market.spot, forward)
    nodes = np.array([strikes / forward.price, vols])
    return smile.reports(nodes, smile.market_strangles(partial(surface.vols, time=time)))


def broker_numbers(market: Market, sheet: Sheet, row: int, time: float) -> Floats:
    """The at-the-money vol, and then each wing's risk reversal and strangle. NaN for a strangle that has no vol."""
    numbers = [vols_by_delta(market, time, [sheet.centre]).item()]
    for wing in strangles_on(market, sheet, row, time):
        strangle = wing.market_strangle if sheet.strangle_type == "market" else wing.smile_strangle
        numbers += [wing.smile_vols[1] - wing.smile_vols[0], math.nan if strangle is None else strangle]
    return np.array(numbers)


def _places(sheet: Sheet) -> list[Delta]:
    return [*(sign * delta for delta in sheet.deltas for sign in (-1, 1)), sheet.centre]


def _nodes(market: Market, time: float, deltas: Sequence[Delta]) -> _Nodes:
    expiry = market.expiry(time)
    strikes, errors = market.strikes(np.array([math.nan if delta == "atm" else delta for delta in deltas]), expiry)
    if errors:
        raise next(iter(errors.values()))
    return _Nodes(strikes, market.black_vols_to(time).vols(np.log(strikes / market.forward(expiry).price), time))
