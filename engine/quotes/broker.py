"""FX quotes as brokers give them: at the money, risk reversals and strangles.

A smile strangle s fixes the wing vols directly: atm + s +- risk reversal/2. A market strangle m is
a price: that of a call and a put struck at their deltas at the single vol atm + m. Those strikes
stay fixed, and the smile strangles are solved so that the spline gives the same summed premium.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from engine.black.delta import Convention, log_strike
from engine.black.formula import forward_price
from engine.curves.carry import Carry, Forward
from engine.dates.timeline import Expiry
from engine.errors import Arbitrage, Invalid, at
from engine.numerics.arrays import Floats
from engine.numerics.roots import root_beyond
from engine.quotes import strangles
from engine.quotes.delta_grid import naming, strike_at_vol
from engine.quotes.table import Quotes, Strangle, quoted_forwards

StrangleType = Literal["market", "smile"]


class Wing(NamedTuple):
    """One delta's quotes, by expiry."""

    delta: float
    risk_reversals: Sequence[float]
    strangles: Sequence[float]


class _Smile:
    """One expiry. Nodes are laid out as by `strangles.nodes`."""

    def __init__(
        self, spot: float, forward: Forward, convention: Convention, atm: float, wings: Sequence[Wing], row: int
    ) -> None:
        self.forward, self.convention, self.atm, self.row = forward, convention.at(forward.time), atm, row
        self.root_time, self.deltas = math.sqrt(forward.time), [wing.delta for wing in wings]
        self.centre = strike_at_vol("atm", atm, spot, forward, convention) / forward.price
        self.forward_deltas = np.array(self.deltas) / self.convention.scale(forward.asset_discount)
        self.risk_reversals = np.array([wing.risk_reversals[row] for wing in wings], float)
        self.quoted = np.array([wing.strangles[row] for wing in wings], float)

    def nodes(self, spreads: Floats, skewed: bool) -> Floats:
        terms = self.atm, self.centre, self.root_time, self.convention.adjusted
        return strangles.nodes(self.forward_deltas, self.risk_reversals * skewed, spreads, *terms)

    def checked(self, nodes: Floats) -> Floats:
        """The nodes, or the reason why one of them does not exist."""
        for index in np.flatnonzero(np.isnan(nodes[0])).tolist():
            delta, vol = self.deltas[index // 2] * (2 * (index % 2) - 1), nodes[1, index]
            with at("wings", index // 2, "strangles", self.row):
                if vol > 1e-6:
                    log_strike(delta, vol * self.root_time, self.convention, self.forward.asset_discount)
                raise Invalid(f"these quotes leave the delta {delta:g} a vol of {vol:.4g}")
        return nodes

    def smile_strangles(self, market: Floats) -> Floats:
        for share in (0.0, 0.1, 0.25, -0.1, 0.5):
            found = self.quoted + share * np.abs(self.risk_reversals)
            if strangles.solve(
                self.forward_deltas, self.risk_reversals, found, market, self.root_time, self.convention.adjusted
            ):
                return found
        self.checked(self.nodes(self.quoted, True))
        raise Arbitrage(
            "no smile has these risk reversals and prices these market strangles; check their signs and type", "wings"
        )

    def market_strangle(self, wing: int, smile: Floats) -> float:
        """NaN where no single vol gives the smile's premium."""

        def miss(spread: float) -> float:
            market = self.nodes(np.full(self.quoted.size, spread), False)
            return float(strangles.misses(smile, market, self.root_time)[wing])

        near = float(self.quoted[wing])
        found = root_beyond(miss, near, math.copysign(0.01 * self.atm, miss(near)), 0.9 * self.atm)
        return math.nan if found is None else found

    def resolve(self, strangle_type: StrangleType) -> tuple[Floats, list[Strangle]]:
        if strangle_type == "market":
            market_spreads, market = self.quoted, self.checked(self.nodes(self.quoted, False))
            smile_spreads = self.smile_strangles(market)
            smile = self.nodes(smile_spreads, True)
        else:
            smile_spreads, smile = self.quoted, self.checked(self.nodes(self.quoted, True))
            market_spreads = np.array([self.market_strangle(wing, smile) for wing in range(self.quoted.size)])
            market = self.nodes(market_spreads, False)
        time, forward, discount, _ = self.forward
        strikes, vols, struck = (forward * smile[0]).tolist(), smile[1].tolist(), (forward * market[0]).tolist()
        reports = []
        for wing, spread in enumerate(market_spreads.tolist()):
            put, call, deviation = 2 * wing, 2 * wing + 1, (self.atm + spread) * self.root_time
            report = Strangle(
                time,
                self.deltas[wing],
                float(smile_spreads[wing]),
                (strikes[put], strikes[call]),
                (vols[put], vols[call]),
            )
            if not math.isnan(spread):
                premium = forward_price(forward, struck[put], deviation, -1.0) + forward_price(
                    forward, struck[call], deviation, 1.0
                )
                report = replace(
                    report,
                    market_strangle=spread,
                    market_strikes=(struck[put], struck[call]),
                    market_premium=discount * premium,
                )
            reports.append(report)
        return smile, reports


def broker_quotes(
    carry: Carry,
    expiries: Sequence[Expiry],
    atm: Sequence[float],
    wings: Sequence[Wing],
    strangle_type: StrangleType,
    convention: Convention,
) -> Quotes:
    smiles, reports, signs = [], [], np.array([-1.0, 1.0] * len(wings) + [1.0])
    for row, forward in enumerate(quoted_forwards(carry, expiries)):
        with naming(expiries[row]):
            nodes, resolved = _Smile(carry.spot, forward, convention, atm[row], wings, row).resolve(strangle_type)
        order = nodes[0].argsort()
        smiles.append((forward, forward.price * nodes[0, order], signs[order], nodes[1, order]))
        reports += resolved
    return replace(Quotes.of_mids(smiles), strangles=tuple(reports))
