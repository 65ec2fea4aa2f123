"""The bids and asks that a snapshot's chain was sent with, read back from its stored input."""

from functools import lru_cache

from app.schemas.market.quotes import ChainIn
from app.schemas.market.ticks import SnapshotIn
from app.store.markets import Markets
from engine.portfolio.market_quotes import ListedQuotes

_CACHED_SNAPSHOTS = 8


@lru_cache(_CACHED_SNAPSHOTS)
def listed_quotes(markets: Markets, snapshot_id: str) -> ListedQuotes:
    """The quotes that are still the market's. A tick that moves the spot or the day outdates all earlier ones."""
    market = markets.load(snapshot_id).market
    if market.quotes is None or market.convention:
        return ListedQuotes([], market)
    timeline = market.carry.timeline
    request = SnapshotIn.model_validate_json(markets.input(snapshot_id))
    current, day = [request.quotes], timeline.day(request.as_of)
    for step in request.ticks:
        is_new_day = step.as_of is not None and timeline.day(step.as_of) != day
        if step.spot or is_new_day or step.replace_quotes or step.table:
            current = []
        current.append(step.quotes)
        day = timeline.day(step.as_of) if step.as_of else day
    return ListedQuotes([each.to_chain(timeline) for each in current if isinstance(each, ChainIn)], market)
