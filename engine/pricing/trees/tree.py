"""A recombining binomial tree, what can be read from it, and the Cox-Ross-Rubinstein one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from engine.dates.timeline import Expiry
from engine.errors import Invalid, OutOfRange
from engine.market import Market
from engine.numerics.arrays import Floats

Probability = Literal["martingale", "log_drift"]


class Override(NamedTuple):
    """A node that was not put where the smile asked, because that would have allowed arbitrage."""

    level: int
    node: int


@dataclass(frozen=True, eq=False)
class Tree:
    """A recombining binomial tree. Levels run from 0 to `steps`, each with its lowest node first."""

    times: Floats
    discounts: Floats
    prices: Callable[[int], Floats]
    ups: Callable[[int], Floats]
    overrides: tuple[Override, ...] = ()

    @property
    def steps(self) -> int:
        """The number of time steps."""
        return self.discounts.size - 1

    def arrow_debreu(self) -> list[Floats]:
        """Arrow-Debreu prices at each level: the present value of 1 paid at each node."""
        levels = [np.ones(1)]
        for level in range(self.steps):
            levels.append(spread(levels[-1], self.ups(level)))
        return [discount * probabilities for discount, probabilities in zip(self.discounts, levels, strict=True)]

    def local_vols(self, level: int) -> Floats:
        """The standard deviation of one step's log return, per root of time."""
        p = self.ups(level)
        return np.sqrt(p * (1 - p) / (self.times[level + 1] - self.times[level])) * np.diff(
            np.log(self.prices(level + 1))
        )

    def values(self, pays: Callable[[Floats], Floats], american: bool) -> list[Floats]:
        """A payoff's values at the first three levels, by backward induction, each discounted to today."""
        levels = [self.discounts[-1] * pays(self.prices(self.steps))]
        for level in range(self.steps - 1, -1, -1):
            values = levels[0][:-1] + self.ups(level) * np.diff(levels[0])
            if american:
                values = np.maximum(values, self.discounts[level] * pays(self.prices(level)))
            levels = [values, *levels[:2]]
        return levels


def spread(probabilities: Floats, ups: Floats) -> Floats:
    """The next level's probabilities."""
    following = np.zeros(probabilities.size + 1)
    following[1:] = probabilities * ups
    following[:-1] += probabilities * (1 - ups)
    return following


def schedule(market: Market, expiry: Expiry, times: Floats) -> tuple[Floats, Floats]:
    """ln(F/S) and the discount factor at each level's time."""
    if expiry.time < 1e-9:
        raise Invalid("a tree needs an expiry after as_of", "expiry")
    return market.carry.path(times, expiry)


def crr_tree(market: Market, expiry: Expiry, steps: int, vol: float, probability: Probability = "martingale") -> Tree:
    """The Cox-Ross-Rubinstein (1979) tree, with moves of exp(+-vol sqrt(dt)).

    `log_drift` matches the mean log return, and misses the forward slightly.
    """
    step, times = expiry.time / steps, np.linspace(0, expiry.time, steps + 1)
    growth, discounts = schedule(market, expiry, times)
    move, rises = vol * math.sqrt(step), np.diff(growth)
    if move * steps > 600:
        raise OutOfRange("the tree's outer nodes overflow; take fewer steps", "steps")
    if probability == "martingale":
        ups = (np.expm1(rises) - math.expm1(-move)) / (2 * math.sinh(move))
    else:
        ups = 0.5 + (rises - 0.5 * move**2) / (2 * move)
    if not 0 < ups.min() <= ups.max() < 1:
        raise Invalid(
            "over one step the drift exceeds the move, so a probability is negative; take more steps", "steps"
        )
    ladder = market.spot * np.exp(move * np.arange(-steps, steps + 1))
    return Tree(times, discounts, lambda n: ladder[steps - n : steps + n + 1 : 2], lambda n: np.full(n + 1, ups[n]))
