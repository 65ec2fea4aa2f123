"""Every kind of job, by its type."""

from typing import Any

from app.jobs.backtest import BacktestWork
from app.jobs.calibration import CalibrationWork
from app.jobs.factors import FactorWork
from app.jobs.model_risk import ModelRiskWork
from app.jobs.simulation import SimulationWork
from app.jobs.vegas import VegasWork
from app.jobs.work import Work

KINDS: dict[str, type[Work[Any]]] = {
    kind.name: kind for kind in (CalibrationWork, SimulationWork, ModelRiskWork, VegasWork, FactorWork, BacktestWork)
}
