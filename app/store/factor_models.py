"""Reads factor models from the store. Each is the result of its job, and is deleted with that job."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app import limits
from app.problems import Problem
from app.schemas.common import Json
from app.store.jobs import Jobs
from engine.errors import Invalid
from engine.factors.grid import Grid
from engine.factors.model import FactorModel

JOB_TYPE = "factor_model"


def model_of(result: Json) -> FactorModel:
    """The factor model in a job's result."""
    grid = Grid(np.array(result["grid"]["moneyness"]), np.array(result["grid"]["maturity"]))
    basis = np.array(result["basis"]).reshape(len(result["basis"]), -1)
    return FactorModel(grid, basis, np.array(result["loadings"]), np.ravel(result["density"]))


def model_json(model: FactorModel) -> Json:
    """The fields of a factor model that `model_of` reads, as JSON."""
    grid = {"moneyness": model.grid.moneyness, "maturity": model.grid.maturities}
    return {"grid": grid} | {name: getattr(model, name).tolist() for name in ("basis", "loadings", "density")}


@dataclass(frozen=True)
class Fitted:
    """A finished factor model job: its id and its result."""

    id: str
    result: Json

    @cached_property
    def model(self) -> FactorModel:
        """The engine's factor model."""
        return model_of(self.result)


class FactorModels:
    """Looks up factor models among the stored jobs."""

    def __init__(self, jobs: Jobs) -> None:
        self.jobs = jobs

    def get(self, reference: str) -> Fitted:
        """The factor model with this job id, or the newest for `latest`."""
        if reference == "latest":
            recent = self.jobs.page(0, limits.PAGE)[0]
            reference = next((job["id"] for job in recent if _is_one(job)), "")
            if not reference:
                raise Problem.not_found("factor model", "latest")
        job = self.jobs.get(reference, with_result=False)
        if not _is_one(job):
            detail = f"this job is no finished factor model: it is a {job['type']}, {job['status']}"
            raise Invalid(detail, "factor_model")
        return Fitted(reference, self.jobs.result(reference))

    def optional(self, reference: str | None) -> Fitted | None:
        """The factor model that a reference names, or None if there is no reference."""
        return self.get(reference) if reference else None


def _is_one(job: Json) -> bool:
    return (job["type"], job["status"]) == (JOB_TYPE, "succeeded")
