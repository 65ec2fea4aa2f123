"""A factor model: one part. Also how other work finds a history, or a fitted model."""

from collections.abc import Callable
from typing import Any

import numpy as np

from app import limits
from app.jobs.work import Parts, Work
from app.problems import Problem
from app.schemas.common import Json, warnings_json
from app.schemas.factors import FactorModelIn, dynamics_json, forecast_notices
from app.store.stores import Stores
from engine.calibration.calibrate import Progress
from engine.errors import Invalid, Limit, Notice
from engine.factors.fit import Smoothed, TooManyFactors, by_aic, require_days
from engine.factors.forecasts import has_dynamics, out_of_sample
from engine.factors.grid import Bandwidths, Grid
from engine.factors.model import SHAPES
from engine.factors.panel import Panel


def history(work: Work[Any]) -> Panel:
    """The panel or the snapshots that a request names, pinned."""
    request = work.request
    if (request.panel is None) == (request.snapshots is None):
        raise Invalid("give either a panel or snapshots", "panel")
    if request.panel:
        work.pin(panel=work.stores.panels.resolve(request.panel))
        return work.stores.panels.get(work.request.panel, work.accepted)
    loaded = [work.snapshot(each) for each in request.snapshots]
    work.pin(snapshots=[each.id for each in loaded])
    return Panel.of_markets([each.built.market for each in loaded])


def fitted(stores: Stores, reference: str) -> tuple[str, Json]:
    """The id and the result of a factor model's job."""
    if reference == "latest":
        recent = stores.jobs.page(0, limits.PAGE)[0]
        done = (job["id"] for job in recent if (job["type"], job["status"]) == (FactorWork.name, "succeeded"))
        reference = next(done, "")
        if not reference:
            raise Problem.not_found("factor model", "latest")
    job = stores.jobs.get(reference)
    if (job["type"], job["status"]) != (FactorWork.name, "succeeded"):
        raise Invalid(f"this job is no finished factor model: it is a {job['type']}, {job['status']}", "factor_model")
    return reference, stores.jobs.result(reference)


class FactorWork(Work[FactorModelIn]):
    name = "factor_model"
    schema = FactorModelIn

    def prepare(self) -> None:
        request, panel, self.notices = self.request, history(self), list[Notice]()
        if panel.vols.size > limits.PANEL_ROWS:
            raise Limit(f"{panel.vols.size} quotes are more than the limit of {limits.PANEL_ROWS}", "snapshots")
        for field, column in (("moneyness_range", "moneyness"), ("maturity_range", "maturities")):
            if bounds := getattr(request, field):
                kept = (getattr(panel, column) >= bounds[0]) & (getattr(panel, column) <= bounds[1])
                if not kept.any():
                    raise Invalid("no quote lies within it", field)
                if not kept.all():
                    self.notices.append(Notice("quotes_left_out", f"{np.sum(~kept)} quote(s) lie outside {field}"))
                panel = panel.where(kept)
        require_days(panel, request.factors)
        given = request.bandwidths
        self.bandwidths = None if given == "aic" else Bandwidths(given[0], given[1], request.bandwidth_growth)
        sizes = (request.grid[0], request.grid[1]) if request.grid else None
        self.panel, self.grid = panel, Grid.over(panel, sizes, self.bandwidths)

    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        panel, grid, count, explained = self.panel, self.grid, self.request.factors, list[float]()
        tried = {} if self.bandwidths else by_aic(panel, grid, count, self.request.bandwidth_growth)
        bandwidths = self.bandwidths or min(tried, key=tried.__getitem__)
        smoothed, dates = Smoothed(panel, grid, bandwidths), [day.isoformat() for day in panel.dates]
        notices, dynamics = list(self.notices), None
        for factors in range(min(count, 1), count + 1):
            try:
                model, converged = smoothed.fit(factors)
            except TooManyFactors as error:
                if not explained:
                    raise
                notices.append(Notice("fewer_factors", f"only {factors - 1} are fitted: {error.detail}"))
                count = factors - 1
                break
            progress(0.7 * factors / max(count, 1))
            explained.append(model.explained_variance(panel))
        notices += smoothed.notices(count)
        if not converged:
            notices.append(Notice("not_converged", "the fit was still improving when it stopped"))
        if has_dynamics(model):
            dynamics = dynamics_json(model, dates, out_of_sample(smoothed, count))
            notices += forecast_notices(dynamics)
        elif count:
            notices.append(Notice("no_dynamics", f"{len(panel)} days are too few to model the loadings' dynamics"))
        return {
            "explained_variance": explained,
            "residual_variance": np.mean(model.residuals(panel) ** 2),
            "bandwidths": list(bandwidths[:2]),
            "bandwidth_growth": bandwidths.growth,
            "aic": [[*each[:2], score] for each, score in tried.items()] or None,
            "grid": {"moneyness": grid.moneyness, "maturity": grid.maturities},
            "basis": model.basis.reshape(-1, *grid.shape).tolist(),
            "density": model.density.reshape(grid.shape),
            "days_seen": np.count_nonzero(smoothed.weights, axis=0).reshape(grid.shape),
            "labels": model.labels,
            "shape_shares": [dict(zip(SHAPES, row, strict=True)) for row in (model.likeness**2).tolist()],
            "loadings": model.loadings.tolist(),
            "dates": dates,
            "quotes": panel.vols.size,
            "converged": converged,
            "dynamics": dynamics,
            "warnings": warnings_json(notices),
        }
