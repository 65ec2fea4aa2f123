"""The factor model job, which has one part."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from app import limits
from app.api.factors.requests import FactorModelIn
from app.api.factors.responses import factor_model_json
from app.jobs.work import Parts, Work
from app.schemas.common import Json
from app.store.factor_models import JOB_TYPE
from engine.calibration.calibrate import Progress
from engine.errors import Invalid, Limit, Notice
from engine.factors.fit import require_days
from engine.factors.grid import Bandwidths, Grid
from engine.factors.study import study


class FactorWork(Work[FactorModelIn]):
    """A job that fits a factor model to a history of vols."""

    name = JOB_TYPE
    schema = FactorModelIn

    def prepare(self) -> None:
        request = self.request
        panel = self.history(request)
        self.notices = list[Notice]()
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
        request = self.request
        fitted = study(self.panel, self.grid, request.factors, self.bandwidths, request.bandwidth_growth, progress)
        return factor_model_json(replace(fitted, notices=self.notices + fitted.notices))
