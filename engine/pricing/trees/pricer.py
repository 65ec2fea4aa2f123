"""Builds the tree that a method names, and prices options on it."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine import limits
from engine.curves.carry import Carry
from engine.curves.dividends import NO_DIVIDENDS
from engine.dates.timeline import Expiry
from engine.errors import Invalid, Limit, Notice, Unsupported
from engine.instruments.terminal import StrikeOption
from engine.market import Market
from engine.models.model import Model
from engine.pricing.analytic import european
from engine.pricing.methods import OnTree
from engine.pricing.trees.implied import implied_tree
from engine.pricing.trees.tree import Tree, crr_tree
from engine.pricing.valuation import Valuation
from engine.surfaces.surface import Surface


def build_tree(
    market: Market, surface: Surface, expiry: Expiry, method: OnTree, k: float = 0.0, pure: Carry | None = None
) -> Tree:
    """Build the method's tree to `expiry`. Cox-Ross-Rubinstein takes the vol at log-moneyness k.

    The tree is grown without dividends, on the `pure` carry if that is given, and they are then put into its prices.
    """
    carry, pure = market.carry, pure or market.carry.pure
    if carry.dividends.drop_by(expiry.time):
        raise Unsupported("a tree does not recombine in the spot model of dividends; use the affine one")
    tree = _grown(Market(replace(pure, dividends=NO_DIVIDENDS)), surface, expiry, method, k)
    if not carry.dividends:
        return tree
    times = tree.times
    kept = np.exp(carry.dividends.log_kept[carry.dividends.paid_by(times)])
    floors = carry.floors(times, pure.path(times, expiry)[0])
    return replace(tree, prices=lambda level: kept[level] * tree.prices(level) + floors[level])


def _grown(market: Market, surface: Surface, expiry: Expiry, method: OnTree, k: float) -> Tree:
    if method.probability and method.tree != "crr":
        raise Invalid("is a setting of the crr tree only", "probability")
    if method.inputs and method.tree != "derman_kani":
        raise Invalid("is a setting of the derman_kani tree only", "inputs")
    if method.tree == "crr":
        return crr_tree(market, expiry, method.steps, surface.vol(k, expiry.time), method.probability or "martingale")
    if method.steps > limits.IMPLIED_TREE_STEPS:
        raise Limit(f"an implied tree has at most {limits.IMPLIED_TREE_STEPS} steps", "steps")
    on_forwards = method.tree == "barle_cakici"
    return implied_tree(
        market, surface, expiry, method.steps, on_forwards, method.inputs or ("black_scholes" if on_forwards else "crr")
    )


def override_notices(tree: Tree) -> tuple[Notice, ...]:
    """A warning if any nodes were moved to keep the tree free of arbitrage."""
    if not tree.overrides:
        return ()
    states = tree.arrow_debreu()
    worst = np.zeros(tree.steps + 1)
    for level, node in tree.overrides:
        worst[level] += states[level][node]
    detail = (
        f"{len(tree.overrides)} nodes were moved to keep the tree free of arbitrage; "
        f"on no level do they hold more than {worst.max():.2%} of the probability"
    )
    return (Notice("tree_overrides", detail),)


def tree_prices(
    market: Market, model: Model | None, method: OnTree, contracts: Sequence[StrikeOption]
) -> list[Valuation]:
    """Value options of one expiry. They share an implied tree, but each has its own Cox-Ross-Rubinstein tree."""
    expiry, valuations = contracts[0].expiry, []
    surface, forward = european.surface_of(market, model, expiry.time), market.forward(expiry)
    pure = market.carry.exercised_into(expiry)
    shared = None if method.tree == "crr" else build_tree(market, surface, expiry, method, pure=pure)
    notices = override_notices(shared) if shared else ()
    for contract in contracts:
        tree = shared or build_tree(market, surface, expiry, method, forward.pure_moneyness(contract.strike), pure)
        levels = tree.values(contract.pays, contract.has_early_exercise)
        valuations.append(
            Valuation(
                float(levels[0][0]), greeks=_greeks(tree, levels, pure.spot / market.carry.pure_spot), notices=notices
            )
        )
        european.describe(valuations[-1], surface, forward, contract)
        drift = math.log(pure.forward(expiry).price / pure.spot) / surface.deviation(expiry.time)
        if not shared and (lost := drift**2 / method.steps) > 0.002:
            detail = f"the carry takes {lost:.1%} off this tree's variance; take more steps, or the default method"
            valuations[-1].notices += (Notice("coarse_tree", detail),)
    return valuations


def _greeks(tree: Tree, levels: list[np.ndarray], per_spot: float) -> dict[str, float]:
    """Delta and gamma from the first two steps. The tree's root moves `per_spot` times as far as the spot."""
    if tree.steps < 2:
        return {}
    spots, values = tree.prices(2), levels[2] * tree.discounts[0] / tree.discounts[2]
    slopes = np.diff(values) / np.diff(spots)
    gamma = 2 * float(slopes[1] - slopes[0]) / (spots[2] - spots[0])
    delta = float(np.diff(levels[1])[0] / np.diff(tree.prices(1))[0]) * tree.discounts[0] / tree.discounts[1]
    return {"delta": delta * per_spot, "gamma": gamma * per_spot**2}
