"""Every kind of job, by its type."""

from typing import Any

from app.jobs.calibration import CalibrationWork
from app.jobs.model_risk import ModelRiskWork
from app.jobs.simulation import SimulationWork
from app.jobs.work import Work

KINDS: dict[str, type[Work[Any]]] = {kind.name: kind for kind in (CalibrationWork, SimulationWork, ModelRiskWork)}
