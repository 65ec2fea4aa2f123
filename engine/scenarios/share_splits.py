"""A market restated in the shares that later splits leave, so that it can be compared with a market after them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

from engine.errors import Invalid
from engine.market import Market
from engine.quotes.corporate_actions import Split


def in_later_shares(market: Market, splits: Sequence[Split]) -> Market:
    """The same market, with every price for one share after these splits. Vols at each moneyness stay as they are."""
    if not splits:
        return market
    ratio = math.prod(split.ratio for split in splits)
    dividends, quotes = market.carry.dividends, market.quotes
    schedule = tuple(replace(dividend, cash=dividend.cash / ratio) for dividend in dividends.schedule)
    if quotes is not None:
        prices = {"strikes": quotes.strikes / ratio, "forwards": quotes.forwards / ratio}
        quotes = quotes.restated(prices, quotes.shares)
    return replace(
        market,
        carry=replace(market.carry, spot=market.spot / ratio, dividends=replace(dividends, schedule=schedule)),
        quotes=quotes,
        implausible_wings=(),
        history=market.history.after_splits(splits),
    )


def require_no_split_by(market: Market, as_of: date) -> None:
    """Refuse to carry a market's quotes past an announced split, which changes every strike."""
    later = replace(market.carry.timeline, as_of=as_of)
    for split in market.coming_splits:
        if later.has_reached(split.ex_date):
            detail = f"the shares split on {split.ex_date}; post that day's snapshot with `follows`, and tick that"
            raise Invalid(detail, "as_of")
