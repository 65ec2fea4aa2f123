"""The nodes and the clock of one claim. They depend on the anchor alone, so all its bumps share them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.curves.carry import Carry
from engine.errors import Invalid
from engine.numerics.arrays import Floats, vector
from engine.numerics.memo import Memo
from engine.numerics.normal import ROOT_TWO_PI
from engine.pricing.pde import grids
from engine.pricing.pde.claim import Claim, Setting
from engine.pricing.pde.dividends import Drop, drops_up_to
from engine.pricing.pde.scheme import NOTHING, smoothed
from engine.quotes.american.clock import Scheme

_MOST_FOCUSED_KINKS = 4
_APART = 0.01  # total vols between two pinned nodes
_SHORT_LEG, _SHORTEST_LEG = 0.25, 1e-7  # of the usual gap between dates, and of the time to expiry
_KEPT = 12  # the nodes, the payoffs and the clocks of every refinement
_MOST_KEPT_STEPS = 10_000  # a longer clock takes far less time to make than to march through


@dataclass(frozen=True, eq=False)
class Nodes:
    """A PDE grid's nodes, in the layout's coordinate x and as prices."""

    x: Floats
    spots: Floats
    lower_shares: Floats
    """The share of each node's cell that lies below it."""
    probabilities: Floats
    """A rough probability of ending in each cell."""
    alive: Floats
    """The share of each cell that lies between the barriers; empty if there are none."""


class Layout:
    """The shape of one claim's PDE grid.

    The grid is in x = ln(S/spot). If nothing is tied to a level of the spot before expiry, it is `moving`, and x =
    ln(S/F).
    """

    def __init__(self, claim: Claim, anchor: Setting) -> None:
        carry = anchor.market.carry
        self.claim, self.spot = claim, carry.spot
        self.moving = not (claim.monitoring or carry.dividends.has_cash)
        self.drops = [] if self.moving else drops_of(claim, carry)
        self.deviation = anchor.deviation
        self.jumps = jumps(claim, anchor)
        self._kept = Memo(_KEPT)
        forward = anchor.market.forward(claim.expiry).price
        self.drift = 0.0 if self.moving else math.log(forward / self.spot)
        self.lower = math.log(claim.lower / self.spot) if claim.lower else -math.inf
        self.upper = math.log(claim.upper / self.spot)
        passed = [0.0, self.drift, *self._forwards_around_drops(carry)]
        self.low, self.high = anchor.reach[0] + min(passed), anchor.reach[1] + max(passed)
        if claim.continuous:
            self.low, self.high = max(self.low, self.lower), min(self.high, self.upper)
        self.barriers = [level for level in (self.lower, self.upper) if self.low <= level <= self.high]
        self.barriers += self._dropping_onto_barriers()
        self.foci = self._foci([math.log(kink / (forward if self.moving else self.spot)) for kink in claim.kinks])
        self.extra_nodes = int(min(8 * abs(self.drift) / self.deviation, 1000))

    def nodes(self, kinks: tuple[float, ...], count: int, refine: int) -> Nodes:
        """The grid's nodes, with one on each kink. `kinks` are in x."""
        return self._kept.get((kinks, count, refine), lambda: self._nodes(kinks, count, refine))

    def payoffs(self, nodes: Nodes, growth: float, drop: Drop | None) -> Floats:
        """The payoff at the nodes' spots times `growth`, after any drop at expiry.

        A node on a jump takes each side's value by its share of the cell.
        """

        def made() -> Floats:
            spots, payoff, share = nodes.spots * growth, self.claim.payoff, nodes.lower_shares
            spots = drop.after(spots) if drop else spots
            values = share * payoff(spots * (1 - 1e-13)) + (1 - share) * payoff(spots * (1 + 1e-13))
            defined = np.abs(values) < 1e200
            if not defined.all():
                raise Invalid(f"the payoff is undefined or infinite at S = {spots[~defined][0]:.6g}", "payoff")
            return vector(values)

        return self._kept.get((nodes, growth, drop), made)

    def clock(self, count: int, refine: int, scheme: Scheme) -> tuple[Floats, Floats]:
        """The times from expiry back to zero, and each step's implicit weight."""
        dates = (*self.claim.dates, *(drop.time for drop in self.drops))

        def made() -> tuple[Floats, Floats]:
            expiry, even = self.claim.expiry.time, scheme == "explicit"
            return smoothed(grids.backward_clock(expiry, dates, self.jumps, count, refine, even), scheme)

        is_long = refine * (count + grids.FEWEST_STEPS * len(dates)) > _MOST_KEPT_STEPS
        return made() if is_long else self._kept.get((scheme, count, refine), made)

    def alive_after(self, drop: Drop, x: Floats) -> Floats:
        """The share of each cell that a drop leaves between the barriers."""
        lower, upper = (
            math.log(drop.before(level) / self.spot) if level else -math.inf
            for level in (self.claim.lower, self.claim.upper)
        )
        return _shares_between(x, lower, upper)

    def _forwards_around_drops(self, carry: Carry) -> list[float]:
        """The forward, in x, just before and just after each drop."""
        if not self.drops:
            return []
        times = np.array([drop.time for drop in self.drops])
        forwards = np.exp(carry.path(times, self.claim.expiry)[0]) * (self.spot - carry.cash_paid_by(times))
        before = [drop.before(forward) for drop, forward in zip(self.drops, forwards.tolist(), strict=True)]
        return np.log(np.r_[forwards, before] / self.spot).tolist()

    def _dropping_onto_barriers(self) -> list[float]:
        """The x that a dividend drops onto a barrier. Before the ex-date the value has a kink or a jump there too."""
        claim, places = self.claim, list[float]()
        seen = [drop for drop in self.drops if claim.watched(np.array([drop.time]))[0]]
        for level in (level for level in (claim.lower, claim.upper) if 0 < level < math.inf):
            for x in (math.log(drop.before(level) / self.spot) for drop in seen):
                is_apart = all(abs(x - other) > _APART * self.deviation for other in self.barriers + places)
                if self.low < x < self.high and is_apart and len(places) < _MOST_FOCUSED_KINKS:
                    places.append(x)
        return places

    def _foci(self, kinks: Sequence[float]) -> list[tuple[float, float]]:
        dates, width = self.claim.dates, math.hypot(self.deviation, 0.5 * self.drift)
        gap = dates[-1] / len(dates) / self.claim.expiry.time if dates else 0.1
        foci = [(0.0, 0.4 * self.deviation), *((level, width * min(math.sqrt(gap), 0.3)) for level in self.barriers)]
        if dates and (shortest := self._shortest_leg() / self.claim.expiry.time) < _SHORT_LEG * min(gap, 0.1):
            foci += [(level, self.deviation * math.sqrt(max(shortest, _SHORTEST_LEG))) for level in self.barriers]
        if len(kinks) <= _MOST_FOCUSED_KINKS:
            foci += [(kink, 0.5 * width) for kink in kinks if self.low < kink < self.high]
        return foci

    def _shortest_leg(self) -> float:
        """The years to the first date, or a window's length if less. A short one means high curvature at a barrier."""
        window = self.claim.window
        return min(self.claim.dates[0], window[1] - window[0]) if window else self.claim.dates[0]

    def _nodes(self, kinks: tuple[float, ...], count: int, refine: int) -> Nodes:
        x = grids.nodes(self.low, self.high, [*self.barriers, *kinks], self.foci, count, refine)
        gaps = x[1:] - x[:-1]
        below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
        z = (x - self.drift) / self.deviation + 0.5 * self.deviation
        probabilities = np.exp(-0.5 * z * z) * (below + above) / (2 * ROOT_TWO_PI * self.deviation)
        return Nodes(x, self.spot * np.exp(x), below / (below + above), probabilities, self._alive(x))

    def _alive(self, x: Floats) -> Floats:
        if self.moving:
            return NOTHING
        if self.claim.continuous or self.claim.window:
            return ((x > self.lower) & (x < self.upper)).astype(float)
        return _shares_between(x, self.lower, self.upper)


def _shares_between(x: Floats, lower: float, upper: float) -> Floats:
    edges = np.r_[x[0] - 1e-9, 0.5 * (x[1:] + x[:-1]), x[-1] + 1e-9]
    return np.diff(np.clip(edges, lower, upper)) / np.diff(edges)


def drops_of(claim: Claim, carry: Carry) -> list[Drop]:
    """The dividend drops up to the claim's expiry. One within rounding of a date of the claim is put on that date."""
    drops, dates = drops_up_to(carry, claim.expiry), np.array([*claim.dates, claim.expiry.time])
    nearest = [dates.item(np.argmin(np.abs(dates - drop.time))) for drop in drops]
    return [
        drop._replace(time=date) if abs(date - drop.time) < 1e-9 else drop
        for drop, date in zip(drops, nearest, strict=True)
    ]


def jumps(claim: Claim, setting: Setting) -> Floats:
    """The times at which the local vol or the drift may jump."""
    drift_changes = (
        setting.market.carry.bends(claim.expiry)
        if claim.monitoring or setting.market.carry.dividends.has_cash
        else NOTHING
    )
    times = np.sort(np.concatenate([[-1.0], setting.surface.expiries, drift_changes]))
    return times[1:][times[1:] - times[:-1] > 1e-9]
