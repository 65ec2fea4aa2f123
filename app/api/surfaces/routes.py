"""Forwards, strikes, vols, densities, local vols and trees."""

from dataclasses import asdict

import numpy as np

from app import limits
from app.api.surfaces.requests import DensityIn, ForwardsIn, GridIn, LocalVolsIn, StrikesIn, TreeIn, VolsIn
from app.api.surfaces.responses import (
    DensityOut,
    ForwardsOut,
    GridOut,
    LocalVolsOut,
    StrikesOut,
    TreeOut,
    VolsOut,
    tree_json,
)
from app.http.parameters import Snapshot
from app.http.route import router
from app.schemas.common import (
    Json,
    convention_json,
    finite,
    resolve_times,
    warnings_json,
)
from engine.black.formula import log_moneyness, log_moneynesses
from engine.curves.carry import Forward
from engine.dates.timeline import Expiry
from engine.errors import Limit, OutOfRange, at
from engine.market import Market
from engine.numerics.arrays import Floats
from engine.pricing import views
from engine.pricing.density import distribution, mass_and_mean, strikes_over_mass
from engine.pricing.methods import Dupire
from engine.pricing.trees.pricer import build_tree
from engine.quotes.delta_grid import naming, strike_at_vol
from engine.quotes.strike_grid import strike_unit
from engine.surfaces.local_vol import Clipping, by_dupire, by_finite_differences
from engine.surfaces.surface import FlatSurface, Surface

routes = router("queries")


@routes.post("/snapshots/{id:snapshot}/forwards", response_model=ForwardsOut)
def forwards(snapshot: Snapshot, body: ForwardsIn) -> Json:
    """Forwards and discount factors and, with a calendar, the dates."""
    timeline = snapshot.market.carry.timeline
    expiries = resolve_times(timeline, body.expiries, "expiries")
    by_expiry = _forwards(snapshot.market, expiries)
    answer: Json = {
        "times": [each.time for each in by_expiry],
        "forwards": [each.price for each in by_expiry],
        "discount_factors": [each.discount for each in by_expiry],
    }
    if timeline.settlement.has_calendar:
        answer["spot_date"] = timeline.spot_date
        answer["expiry_dates"] = [each.expiry_date for each in expiries]
        answer["delivery_dates"] = [each.delivery_date for each in expiries]
    return answer


@routes.post("/snapshots/{id:snapshot}/strikes", response_model=StrikesOut)
def strikes(snapshot: Snapshot, body: StrikesIn) -> Json:
    """Strikes from deltas."""
    market = snapshot.market
    expiry, forward = body.resolve(market)
    given = body.convention.to_engine(market.carry.timeline) if body.convention else None
    convention, surface = market.delta_convention(given), _surface(market, forward, body.vol)
    surface = surface if body.vol else market.black_vols_to(forward.time)
    solved = []
    for index, delta in enumerate(body.deltas):
        with at("deltas", index), naming(expiry):
            if body.vol is None:
                solved.append(market.strike(delta, expiry, convention))
            else:
                solved.append(strike_at_vol(delta, body.vol, market.spot, forward, convention))
    at_strikes = [surface.vol(log_moneyness(each, forward.price), expiry.time) for each in solved]
    return _at_expiry(forward, solved) | {"vols": at_strikes, "convention": convention_json(convention, expiry.time)}


@routes.post("/snapshots/{id:snapshot}/vols", response_model=VolsOut)
def vols(snapshot: Snapshot, body: VolsIn) -> Json:
    """Implied vols at one expiry."""
    forward, points, answer = _points(snapshot.market, body)
    if forward.floor and (below_floor := np.flatnonzero(points <= forward.floor).tolist()):
        index = below_floor[0]
        detail = (
            f"the dividends still to come keep the price above {forward.floor:.6g}, so {points[index]:g} has no vol"
        )
        raise OutOfRange(detail, "strikes", index)
    with at("expiry"):
        return answer | {"vols": finite(views.implied_vols(snapshot.market, forward, points), "a vol")}


@routes.post("/snapshots/{id:snapshot}/grid", response_model=GridOut)
def grid(snapshot: Snapshot, body: GridIn) -> Json:
    """A quantity over times and strikes, with defaults fit to plot."""
    market = snapshot.market
    times = body.expiries or views.plotting_times(market)
    rows = _forwards(market, resolve_times(market.carry.timeline, times, "expiries"))
    units = [strike_unit(body.strike_type, market.spot, each.price) for each in rows]
    last = int(np.argmax([each.time for each in rows]))
    columns = np.array(body.strikes) if body.strikes else views.plotting_strikes(market, rows[last]) / units[last]
    if columns.size * len(rows) > limits.GRID_CELLS:
        raise Limit(f"a grid has at most {limits.GRID_CELLS} cells", "strikes")
    values, notices = views.tabulated(market, body.quantity, rows, np.outer(units, columns))
    return {
        "quantity": body.quantity,
        "times": [each.time for each in rows],
        "forwards": [each.price for each in rows],
        "strikes": columns,
        "strike_type": body.strike_type,
        "values": finite(values, f"the {body.quantity}"),
        "warnings": warnings_json(notices),
    }


@routes.post("/snapshots/{id:snapshot}/density", response_model=DensityOut)
def density(snapshot: Snapshot, body: DensityIn) -> Json:
    """The risk-neutral density and distribution function of the price at expiry."""
    _, forward = body.resolve(snapshot.market)
    model = body.model.to_engine() if body.model else None
    method = Dupire(**body.method.model_dump(exclude={"type"})) if body.method else None
    terminal, notices = views.distribution_by(snapshot.market, model, method, forward.time)
    points = np.array(body.strikes) if body.strikes else strikes_over_mass(terminal, forward)
    pdf, cdf = distribution(terminal, forward, points)
    mass, mean = mass_and_mean(terminal, forward)
    return _at_expiry(forward, points) | {
        "pdf": finite(pdf, "the density"),
        "cdf": finite(cdf, "the distribution"),
        "mass": mass,
        "mean": mean,
        "warnings": warnings_json([*notices, *views.density_notices(pdf)]),
    }


@routes.post("/snapshots/{id:snapshot}/local-vols", response_model=LocalVolsOut)
def local_vols(snapshot: Snapshot, body: LocalVolsIn) -> Json:
    """Local vols at one time. At a quoted expiry they are those of the interval that it ends."""
    body.check()
    forward, points, answer = _points(snapshot.market, body)
    surface, clipping = _surface(snapshot.market, forward, None), Clipping()
    if body.method == "dupire":
        values = views.local_vols(forward, points, lambda k: by_dupire(surface, k, forward.time, clipping))
    else:
        values = views.local_vols(
            forward, points, lambda k: by_finite_differences(surface, k, forward.time, clipping, body.dx, body.dt)
        )
    answer |= {"vols": values, "method": body.method, "warnings": warnings_json(clipping.notices)}
    return answer | asdict(clipping)


@routes.post("/snapshots/{id:snapshot}/trees", response_model=TreeOut)
def trees(snapshot: Snapshot, body: TreeIn) -> Json:
    """A whole binomial tree."""
    expiry, forward = body.resolve(snapshot.market)
    method = body.to_engine()
    tree = build_tree(snapshot.market, _surface(snapshot.market, forward, body.vol), expiry, method)
    return {"type": body.type, "times": tree.times} | tree_json(tree)


def _forwards(market: Market, expiries: list[Expiry]) -> list[Forward]:
    by_expiry = []
    for index, expiry in enumerate(expiries):
        with at("expiries", index):
            by_expiry.append(market.forward(expiry))
    return by_expiry


def _surface(market: Market, forward: Forward, vol: float | None) -> Surface:
    """A flat surface at `vol` if that is given, or else the market's surface up to the forward's time."""
    with at("expiry"):
        return FlatSurface(vol) if vol else market.surface_to(forward.time)


def _at_expiry(forward: Forward, points: Floats | list[float]) -> Json:
    return {"time": forward.time, "forward": forward.price, "strikes": points}


def _points(market: Market, body: VolsIn) -> tuple[Forward, Floats, Json]:
    """The forward, the absolute strikes, and the response fields that any quantity at those strikes shares."""
    _, forward = body.resolve(market)
    points = body.absolute(market, forward)
    k = log_moneynesses(points, forward.price)
    return forward, points, _at_expiry(forward, points) | {"extrapolated": market.extrapolated(k, forward.time)}
