"""FX quotes as brokers give them: at the money, risk reversals and strangles."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.black.delta import Convention
from engine.curves.carry import Carry
from engine.dates.timeline import Expiry
from engine.numerics.arrays import Floats
from engine.quotes import strangles
from engine.quotes.broker_smile import BrokerSmile
from engine.quotes.delta_grid import naming
from engine.quotes.sheet import Sheet, SheetRow, StrangleType
from engine.quotes.table import Quotes, Strangle, quoted_forwards


class Wing(NamedTuple):
    """The risk reversals and strangles quoted at one delta, by expiry, in decimal vol."""

    delta: float
    risk_reversals: Sequence[float]
    strangles: Sequence[float]


def broker_quotes(
    carry: Carry,
    expiries: Sequence[Expiry],
    atm: Sequence[float],
    wings: Sequence[Wing],
    strangle_type: StrangleType,
    convention: Convention,
    labels: Sequence[str],
) -> Quotes:
    """A quote table of the nodes of a spline that meets the broker quotes.

    Other surface methods solve their own nodes from the table's `sheet`.

    `labels` name the expiries.
    """
    rows = []
    for row, expiry in enumerate(expiries):
        risk_reversals = tuple([wing.risk_reversals[row] for wing in wings])
        quoted_strangles = tuple([wing.strangles[row] for wing in wings])
        rows.append(SheetRow(labels[row], expiry, atm[row], risk_reversals, quoted_strangles))
    sheet = Sheet(tuple(rows), tuple(wing.delta for wing in wings), strangle_type, convention)
    smiles, every_nodes = [], []
    reports = list[Strangle]()
    beyond_spline = []
    for row, forward in enumerate(quoted_forwards(carry, expiries)):
        with naming(expiries[row]):
            smile = BrokerSmile(sheet, row, carry.spot, forward)
            solved = smile.on_spline()
            nodes = smile.nodes(smile.first_guess if solved is None else solved)
        if solved is None:
            beyond_spline.append(row)
        if strangle_type == "market":
            reports += smile.reports(nodes, smile.strangles)
        else:
            on_spline = partial(strangles.spline_vols, strangles.spline_through(nodes))
            reports += smile.reports(nodes, smile.market_strangles(on_spline))
        smiles.append(smile)
        every_nodes.append(nodes)
    sheet = replace(sheet, beyond_spline=tuple(beyond_spline))
    return replace(node_table(smiles, every_nodes), strangles=tuple(reports), sheet=sheet)


def node_table(smiles: Sequence[BrokerSmile], every_nodes: Sequence[Floats]) -> Quotes:
    """A quote table with a row for each smile node, in order of strike within each expiry."""
    nodes = np.array(every_nodes)
    order = nodes[:, 0].argsort(axis=1)
    moneyness, vols = np.take_along_axis(nodes, order[:, None], axis=2).swapaxes(0, 1)
    signs = np.array([-1.0, 1.0] * len(smiles[0].deltas) + [1.0])[order]
    forwards = [smile.forward for smile in smiles]
    strikes = moneyness * [[forward.price] for forward in forwards]
    return Quotes.of_mids(list(zip(forwards, strikes, signs, vols, strict=True)))


def smiles_by_time(sheet: Sheet, carry: Carry) -> list[BrokerSmile]:
    """A `BrokerSmile` for each row of the sheet, in order of expiry."""
    return [BrokerSmile(sheet, row, carry.spot, carry.forward(sheet.rows[row].expiry)) for row in sheet.by_time()]
