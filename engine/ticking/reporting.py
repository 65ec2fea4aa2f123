"""What is said of a tick that refits nothing: the report of the fit that it stands on, brought up to date."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from engine.building import Built
from engine.errors import EngineError, Notice
from engine.market import Market
from engine.quotes.table import Strangle
from engine.surfaces.arbitrage import Violation
from engine.surfaces.wings import wing_notices
from engine.ticking.deltas import strangles_on
from engine.ticking.held import HeldSurface
from engine.ticking.passage import SOONEST, Passage
from engine.ticking.soundness import scan_held

_RESTATED = ("arbitrage", "implausible_wing", "dividend_passed")


def reported(fitted: Built, passage: Passage, market: Market) -> Built:
    """For the market after a passage from `fitted`. Each quote has kept its vol, and so has its error."""
    notices = [notice for notice in fitted.notices if notice.code not in _RESTATED]
    if market.quotes is None or market.surface is None:
        return Built(market, fitted.fit, (), tuple(notices))
    violations = _still_there(fitted, passage)
    if isinstance(market.surface, HeldSurface):
        known = {(each.kind, each.time) for each in violations}
        violations += [each for each in scan_held(market.surface) if (each.kind, each.time) not in known]
    if violations:
        detail = f"the surface holds arbitrage in {len(violations)} place(s), listed in arbitrage.violations"
        cause = "" if fitted.violations else "; it comes of holding vols by strike, and new quotes would clear it"
        notices.append(Notice("arbitrage", detail + cause))
    notices += wing_notices(market.implausible_wings, market.surface.method)
    fit = replace(fitted.fit, dropped=int(np.count_nonzero(~market.quotes.in_use)))
    if strangles := _strangles(passage, market):
        market = replace(market, quotes=market.quotes.but(strangles=strangles))
    return Built(market, fit, tuple(violations), tuple(notices))


def _still_there(fitted: Built, passage: Passage) -> list[Violation]:
    times = passage.aged(np.array([each.time for each in fitted.violations])).tolist()
    return [
        replace(each, time=time, strike=each.strike * passage.strike_scale(each.time))
        for each, time in zip(fitted.violations, times, strict=True)
        if time >= SOONEST
    ]


def _strangles(passage: Passage, market: Market) -> tuple[Strangle, ...]:
    quotes = passage.origin.quotes
    if quotes is None or quotes.sheet is None or not quotes.strangles:
        return ()
    if market.surface is passage.origin.surface:
        return tuple(_scaled(each, market.spot / passage.origin.spot) for each in quotes.strangles)
    strangles = list[Strangle]()
    for row, time in enumerate(passage.aged(np.array([each.expiry.time for each in quotes.sheet.rows])).tolist()):
        with suppress(EngineError):  # a delta that no strike has any more
            strangles += strangles_on(market, quotes.sheet, row, time) if time >= SOONEST else []
    return tuple(strangles)


def _scaled(strangle: Strangle, scale: float) -> Strangle:
    smile, market, premium = strangle.smile_strikes, strangle.market_strikes, strangle.market_premium
    return replace(
        strangle,
        smile_strikes=(scale * smile[0], scale * smile[1]),
        market_strikes=market and (scale * market[0], scale * market[1]),
        market_premium=premium and scale * premium,
    )
