"""The fit report of a tick that refits nothing: the report of its last fit, brought up to date."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from engine.building import Built
from engine.errors import EngineError, Notice
from engine.market import Market
from engine.quotes.table import Strangle
from engine.scenarios.arbitrage_scan import scan_held
from engine.scenarios.move_since_fit import SOONEST, MoveSinceFit
from engine.scenarios.shifted_surface import ShiftedSurface
from engine.scenarios.smile_by_delta import strangles_on
from engine.surfaces.arbitrage import Violation
from engine.surfaces.wings import wing_notices

_RESTATED = ("arbitrage", "implausible_wing", "dividend_passed")


def reported(fitted: Built, since_fit: MoveSinceFit, market: Market) -> Built:
    """The report for `market`, which is `fitted` after a move. Each quote keeps its vol, and so its fit error."""
    notices = [notice for notice in fitted.notices if notice.code not in _RESTATED]
    if market.quotes is None or market.surface is None:
        return Built(market, fitted.fit, (), tuple(notices))
    violations = _still_there(fitted, since_fit)
    if isinstance(market.surface, ShiftedSurface):
        known = {(violation.kind, violation.time) for violation in violations}
        violations += [
            violation for violation in scan_held(market.surface) if (violation.kind, violation.time) not in known
        ]
    if violations:
        detail = f"the surface holds arbitrage in {len(violations)} place(s), listed in arbitrage.violations"
        cause = "" if fitted.violations else "; it comes of holding vols by strike, and new quotes would clear it"
        notices.append(Notice("arbitrage", detail + cause))
    notices += wing_notices(market.implausible_wings, market.surface.method)
    fit = replace(fitted.fit, dropped=int(np.count_nonzero(~market.quotes.in_use)))
    if strangles := _strangles(since_fit, market):
        market = replace(market, quotes=market.quotes.but(strangles=strangles))
    return Built(market, fit, tuple(violations), tuple(notices))


def _still_there(fitted: Built, since_fit: MoveSinceFit) -> list[Violation]:
    times = since_fit.aged(np.array([violation.time for violation in fitted.violations])).tolist()
    return [
        replace(violation, time=time, strike=violation.strike * since_fit.strike_scale(violation.time))
        for violation, time in zip(fitted.violations, times, strict=True)
        if time >= SOONEST
    ]


def _strangles(since_fit: MoveSinceFit, market: Market) -> tuple[Strangle, ...]:
    quotes = since_fit.origin.quotes
    if quotes is None or quotes.sheet is None or not quotes.strangles:
        return ()
    if market.surface is since_fit.origin.surface:
        return tuple(_scaled(each, market.spot / since_fit.origin.spot) for each in quotes.strangles)
    strangles = list[Strangle]()
    for row, time in enumerate(since_fit.aged(np.array([each.expiry.time for each in quotes.sheet.rows])).tolist()):
        if time >= SOONEST:
            with suppress(EngineError):  # a delta that no strike has any more
                strangles += strangles_on(market, quotes.sheet, row, time)
    return tuple(strangles)


def _scaled(strangle: Strangle, scale: float) -> Strangle:
    smile, market, premium = strangle.smile_strikes, strangle.market_strikes, strangle.market_premium
    return replace(
        strangle,
        smile_strikes=(scale * smile[0], scale * smile[1]),
        market_strikes=market and (scale * market[0], scale * market[1]),
        market_premium=premium and scale * premium,
    )
