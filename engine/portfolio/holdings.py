"""Holdings: positions netted by contract, with realised and unrealised P&L by average cost."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import NamedTuple

from engine.dates.timeline import time_order
from engine.instruments.delta_one import Asset
from engine.portfolio.valuation import GroupValuation
from engine.trades.delta_one import AssetTrade, FutureTrade
from engine.trades.trade import Trade

_LAST_SECOND = 86_399  # of a day
_ROUNDING = 1e-12  # of the largest quantity: what is left when purchases and sales cancel


@dataclass
class Fill:
    """One purchase or sale of a contract, in today's shares.

    A unit gains `scale * (mark - level)`. A level is the price that was dealt, or -1/price for an inverse future, whose
    average price is therefore harmonic.
    """

    contract: str
    """A key that is the same for every fill of the same contract in the same account."""
    account: str
    row: int
    """The position that the fill comes from."""
    order: float
    """The time of the fill, as a sort key."""
    quantity: float
    level: float | None
    """None if the position has no deal."""
    price: float = 0.0
    """Today's value of what is left of the fill."""
    pnl: float = 0.0
    fees: float = 0.0
    mark: float | None = None
    """Today's level. None if the fill does not tell."""
    scale: float = 1.0
    is_inverse: bool = False
    is_delivered: bool = False
    """Whether the contract is the asset that the position delivered, and not the position's own."""
    has_ended: bool = False
    adjusted: dict[str, float] = field(default_factory=dict)
    """The terms of the position that a split has changed."""


class Holding(NamedTuple):
    """What is held of one contract. The average price and the P&L are None if any of its positions has no deal."""

    first: Fill
    """The earliest fill, which says what the contract is."""
    notional: float
    price: float
    average_price: float | None
    realised: float | None
    """All P&L but the unrealised: that of closed deals, and every fee, dividend and payment."""
    unrealised: float | None
    fees: float


def holdings(fills: Iterable[Fill]) -> list[Holding]:
    """Net fills by contract, in the order in which the contracts first appear in the portfolio."""
    by_contract: dict[str, list[Fill]] = {}
    for fill in sorted(fills, key=lambda fill: (fill.row, fill.is_delivered)):
        by_contract.setdefault(fill.contract, []).append(fill)
    return [_holding(sorted(own, key=lambda fill: fill.order)) for own in by_contract.values()]


def closed_rows(fills: Sequence[Fill]) -> set[int]:
    """The positions of which nothing is held, because opposite trades cancel them and all that they have delivered."""
    by_contract: dict[str, list[Fill]] = {}
    for fill in fills:
        by_contract.setdefault(fill.contract, []).append(fill)
    still_open = (own for own in by_contract.values() if _open_quantity_and_level(own)[0])
    return {fill.row for fill in fills} - {fill.row for own in still_open for fill in own}


def _holding(fills: list[Fill]) -> Holding:
    first = fills[0]
    held, average = _open_quantity_and_level(fills)
    marked = [fill for fill in fills if fill.mark is not None and not fill.has_ended]
    if not marked:
        held = 0.0
    price, fees = math.fsum(fill.price for fill in fills), math.fsum(fill.fees for fill in fills)
    if any(fill.level is None for fill in fills):
        return Holding(first, held, price, None, None, None, fees)
    pnl = math.fsum(fill.pnl for fill in fills)
    if not held:
        return Holding(first, 0.0, price, None, pnl, 0.0, fees)
    unrealised = held * marked[-1].scale * ((marked[-1].mark or 0.0) - average)
    average_price = -1 / average if first.is_inverse else average
    return Holding(first, held, price, average_price, pnl - unrealised, unrealised, fees)


def _open_quantity_and_level(fills: list[Fill]) -> tuple[float, float]:
    """What is held after these fills, and its average level. A fill that only reduces it leaves the average alone."""
    held = average = 0.0
    least = _ROUNDING * max(abs(fill.quantity) for fill in fills)
    for fill in fills:
        level, after = fill.level or 0.0, held + fill.quantity
        if abs(after) <= least:
            after = 0.0
        elif held * after <= 0:
            average = level
        elif abs(after) > abs(held):
            average = (held * average + fill.quantity * level) / after
        held = after
    return held, average


def fills_of(values: GroupValuation) -> Iterator[Fill]:
    """Yield the fills of a pricing group's priced positions. An exercise closes the option, and deals in the asset."""
    for place, row in enumerate(values.rows.tolist()):
        if row in values.errors or values.states.get(row) == "not_held":
            continue
        own = _own_fill(values, row, place)
        deliveries = [_delivery_fill(values, own, asset) for asset in values.delivered_assets(row)]
        own.price -= sum(fill.price for fill in deliveries)
        own.pnl -= sum(fill.pnl for fill in deliveries)
        closings = list(_closing_fills(values, own))
        left = own.quantity + sum(fill.quantity for fill in closings)
        if left and not own.has_ended:
            settled = (each for each in values.proceeds.get(row, ()) if not isinstance(each, Asset))
            value_of_left = own.price - sum(each.notional * each.owed for each in settled)
            own.mark = (own.mark or 0.0) + value_of_left / left / own.scale
        yield from (own, *closings, *deliveries)


def _own_fill(values: GroupValuation, row: int, place: int) -> Fill:
    """The fill of a position's deal, with all of the position's value. Its `mark` is that of a value of zero."""
    market, position = values.market, values.group.positions.get(row)
    as_dealt = values.group.trade(row)
    trade = as_dealt.in_todays_shares(market)
    deal = position.deal if position else None
    fill = Fill(
        contract=_key(values, trade),
        account=values.group.account.name,
        row=row,
        order=time_order(deal.time if deal and deal.time else date(1900, 1, 1)),
        quantity=trade.notional,
        level=None,
        price=values.prices.item(place),
        has_ended=row in values.ended,
    )
    if trade is not as_dealt:
        terms = ((name, getattr(trade, name)) for name in trade.price_terms)
        fill.adjusted = {name: price for name, price in terms if isinstance(price, float)}
    if deal:
        fill.level = deal.price / (trade.notional / as_dealt.notional if as_dealt.notional else 1.0)
        fill.fees = deal.fees
        fill.pnl = fill.price + values.paid.item(place) - values.costs.item(place)
    if isinstance(trade, FutureTrade):
        fill.is_inverse, fill.scale = trade.inverse, market.spot if trade.inverse else 1.0
        fill.mark = -1 / trade.strike if trade.inverse else trade.strike
        fill.level = fill.mark if deal else None
    return fill


def _closing_fills(values: GroupValuation, own: Fill) -> Iterator[Fill]:
    """The fills by which early exercises have reduced an option."""
    if not (proceeds := values.proceeds.get(own.row)):
        return
    position = values.group.positions[own.row]
    for exercise, contract in zip(position.exercises, proceeds, strict=False):  # later exercises have no proceeds yet
        quantity = -math.copysign(contract.notional, own.quantity)
        yield Fill(own.contract, own.account, own.row, _exercise_order(exercise.time, own), quantity, 0.0)


def _exercise_order(time: date, option: Fill) -> float:
    """The sort key of an exercise. One that has only a date comes after that day's deals."""
    return max(time_order(time) + (0 if isinstance(time, datetime) else _LAST_SECOND), option.order)


def _delivery_fill(values: GroupValuation, option: Fill, asset: Asset) -> Fill:
    assert asset.delivered
    price = asset.notional * values.market.spot
    return Fill(
        contract=_key(values, AssetTrade()),
        account=values.group.account.name,
        row=option.row,
        order=_exercise_order(asset.delivered.time, option),
        quantity=asset.notional,
        level=asset.delivered.strike,
        price=price,
        pnl=price + asset.cash_paid,
        mark=values.market.spot,
        is_delivered=True,
    )


def _key(values: GroupValuation, trade: Trade) -> str:
    """A digest of the account, and of the terms that say what the contract is."""
    of_the_deal = ("notional", "dealt", "strike") if isinstance(trade, FutureTrade) else ("notional", "dealt")
    terms = {name: value for name, value in vars(trade).items() if name not in of_the_deal}
    if isinstance(expiry := terms.get("expiry"), date):  # one instant, however it is written
        instant = expiry if isinstance(expiry, datetime) else values.market.carry.timeline.cut_on(expiry)
        terms["expiry"] = instant.astimezone(UTC) if instant else expiry
    text = repr((values.group.account, values.group.assets, type(trade).__name__, terms))
    return hashlib.blake2b(text.encode(errors="replace"), digest_size=12).hexdigest()
