"""Fit stochastic-local vol: its Heston part to the quotes, and then its mixing to barriers and touches."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from engine.black.formula import time_values
from engine.calibration.calibrate import Calibration, Progress, Search, calibrate, starting_points
from engine.calibration.objectives import Objective, Target
from engine.calibration.poor_fit import poor_fit
from engine.calibration.space import Space
from engine.errors import EngineError, Invalid, Notice, at
from engine.instruments.barriers import BarrierContract
from engine.instruments.base import Contract
from engine.market import Market
from engine.models.heston import Heston
from engine.models.slv import Slv
from engine.models.slv_leverage import leverage
from engine.numerics.arrays import Floats
from engine.pricing import dispatch
from engine.pricing.analytic.european import INSTANT

_MIXING = "mixing"
_SCANNED = 5  # mixings, of which the best and its neighbours bracket the search
_PRECISION = 2e-4  # of the mixing: prices are too rough to tell less
_USUAL_TRIALS = 16
_POOR = 0.005  # of an exotic's size, as a root mean square: about a broker's half spread on a touch
_UNFELT = 5e-4  # of an exotic's size, between the least mixing and the most
_HESTON_DONE, _MIXING_DONE = 0.2, 0.8  # shares of the work


class Exotic(NamedTuple):
    """A barrier or a touch, with the market price that the mixing is fitted to."""

    contract: Contract
    price: float
    """The price of the contract's whole notional."""


@dataclass(frozen=True, eq=False)
class SlvCalibration(Calibration):
    """A fitted stochastic-local vol model. Its errors, vols and prices are the whole model's, with its leverage."""

    heston_errors: dict[Objective, float]
    """The errors of the Heston part alone."""
    exotic_prices: list[float]
    """The model's price of each exotic, for its whole notional."""


class SlvProblem:
    """A stochastic-local vol calibration, whose inputs are checked when it is constructed.

    With no exotics, the mixing is the most that its bounds allow.
    """

    def __init__(
        self,
        market: Market,
        target: Target,
        exotics: Sequence[Exotic] = (),
        fixed: Mapping[str, float] | None = None,
        bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
        initial: Mapping[str, float] | None = None,
        feller: bool = False,
    ) -> None:
        self.market, self.target, self.exotics, self.initial = market, target, exotics, initial or {}
        fixed, bounds = dict(fixed or {}), dict(bounds or {})
        if _MIXING in self.initial:
            raise Invalid("mixing is sought over its whole range, so it takes no initial value", "initial", _MIXING)
        self.low, self.high = _mixing_range(fixed.pop(_MIXING, None), *bounds.pop(_MIXING, (None, None)))
        self.space = Space(Heston, fixed, bounds, feller)
        starting_points(target, self.space, 8, initial)
        self.sizes = np.empty(len(exotics))
        for index, exotic in enumerate(exotics):
            with at("exotics", index, "instrument"):
                self.sizes[index] = _size(market, exotic.contract)

    def solve(self, search: Search = "multistart", progress: Progress = lambda share: None) -> SlvCalibration:
        """Fit Heston to the quotes and the mixing to the exotics, then reprice the quotes with the leverage."""
        heston_fit = calibrate(
            self.target, self.space, search, self.initial, lambda share: progress(_HESTON_DONE * share)
        )
        heston = heston_fit.model
        assert isinstance(heston, Heston)
        mixing = _MixingSearch(self, heston, progress)
        model = Slv.of(heston, mixing.best)
        vols, misfits = self._repriced(model, progress)
        target = self.target
        prices = target.intrinsic + target.units * time_values(target.k, vols * target.root_times)
        notices = [
            notice for notice in heston_fit.notices if notice.code != "poor_fit"
        ]  # the leverage makes up for that
        notices += mixing.notices() + misfits[-1:] + poor_fit(target.quotes, vols)
        active_bounds = list(heston_fit.active_bounds)
        if mixing.is_on_a_bound:
            active_bounds.append(_MIXING)
        return SlvCalibration(
            model=model,
            errors=target.errors(vols, prices),
            model_vols=vols,
            model_prices=prices,
            active_bounds=active_bounds,
            converged=heston_fit.converged,
            starts=heston_fit.starts,
            starts_agreeing=heston_fit.starts_agreeing,
            notices=tuple(notices),
            heston_errors=heston_fit.errors,
            exotic_prices=mixing.prices(mixing.best).tolist(),
        )

    def _repriced(self, model: Slv, progress: Progress) -> tuple[Floats, list[Notice]]:
        """The vols at the quotes, by the forward equation, and the warnings of each expiry's leverage."""
        quotes, vols, notices = self.target.quotes, list[Floats](), list[Notice]()
        smiles = quotes.by_expiry()
        for rows in smiles:
            progress(_MIXING_DONE + (1 - _MIXING_DONE) * len(vols) / len(smiles))
            time = quotes.times.item(rows[0])
            surface = self.market.surface_to(time)
            fitted = leverage(surface, model.variance, time)
            vols.append(fitted.vols(surface, quotes.pure.k[rows]))
            notices += fitted.notices
        return np.nan_to_num(quotes.as_quoted(np.concatenate(vols))), notices


def _mixing_range(fixed: float | None, low: float | None, high: float | None) -> tuple[float, float]:
    low, high = 0.0 if low is None else low, 1.0 if high is None else high
    if not 0 <= low <= high <= 1:
        raise Invalid(f"the bounds of mixing must rise, within 0 and 1; given {low:g} and {high:g}", "bounds", _MIXING)
    if fixed is not None and not low <= fixed <= high:
        raise Invalid(f"mixing is fixed outside its bounds, {low:g} to {high:g}", "fixed", _MIXING)
    return (low, high) if fixed is None else (fixed, fixed)


def _size(market: Market, contract: Contract) -> float:
    """The scale of a pricing error: the cash that the contract pays or, for an option, the spot times the total vol."""
    if not isinstance(contract, BarrierContract):
        raise Invalid("mixing is fitted to barriers and touches that are still running; this is neither")
    if contract.is_hit(market.spot) or contract.expiry.time < INSTANT:
        raise Invalid("this has been hit or has expired, so its price says nothing of mixing")
    if not contract.notional:
        raise Invalid("must not be zero", "notional")
    untouched, touched, at_hit = contract.outcomes
    time = contract.expiry.time
    options = abs(untouched.quantity - touched.quantity)
    is_struck = untouched.strike or touched.strike
    total_vol = market.surface_to(time).deviation(time)
    move = market.spot * (total_vol if is_struck else 1.0)
    return abs(contract.notional) * max(abs(untouched.cash - touched.cash), abs(at_hit), options * move)


class _MixingSearch:
    """A least-squares search for the mixing. A price need not be monotone in it, so the range is scanned first."""

    def __init__(self, problem: SlvProblem, heston: Heston, progress: Progress) -> None:
        self.problem, self.heston, self.progress, self._trials = problem, heston, progress, 0
        self.prices = cache(self._prices)
        self.is_free = bool(problem.exotics) and problem.low < problem.high
        self.scanned: list[float] = np.linspace(problem.low, problem.high, _SCANNED).tolist()
        self.best = self._search() if self.is_free else problem.high
        self.is_on_a_bound = self.is_free and self.best in (problem.low, problem.high)

    def notices(self) -> list[Notice]:
        problem, notices = self.problem, []
        if not problem.exotics and problem.low < problem.high:
            detail = f"vanillas say nothing of mixing, and none was given, so it is left at {self.best:g}"
            notices.append(Notice("mixing_assumed", detail))
        if self.is_on_a_bound:
            notices.append(Notice("active_bounds", f"the fit holds mixing at its bound, {self.best:g}"))
        if self.is_free and np.ptp([self._misses(mixing) for mixing in self.scanned], axis=0).max() < _UNFELT:
            notices.append(Notice("underdetermined", "these exotics' prices hardly change with mixing"))
        if problem.exotics and self._cost(self.best) > _POOR**2:
            worst = int(np.abs(self._misses(self.best)).argmax())
            detail = (
                f"at a mixing of {self.best:.3g} the model misses the exotics; most at number {worst}, "
                f"with {self.prices(self.best)[worst]:.6g} for {problem.exotics[worst].price:.6g}"
            )
            notices.append(Notice("poor_fit", detail))
        return notices

    def _search(self) -> float:
        scanned = self.scanned
        nearest = min(range(_SCANNED), key=lambda index: self._cost(scanned[index]))
        bracket = scanned[max(nearest - 1, 0)], scanned[min(nearest + 1, _SCANNED - 1)]
        result = minimize_scalar(self._cost, bounds=bracket, method="bounded", options={"xatol": _PRECISION})
        return min(scanned[nearest], float(result.x), key=self._cost)

    def _cost(self, mixing: float) -> float:
        return float(np.mean(self._misses(mixing) ** 2))

    def _misses(self, mixing: float) -> Floats:
        quoted = np.array([exotic.price for exotic in self.problem.exotics])
        return np.clip((self.prices(float(mixing)) - quoted) / self.problem.sizes, -1e6, 1e6)

    def _prices(self, mixing: float) -> Floats:
        self._trials += 1
        self.progress(_HESTON_DONE + (_MIXING_DONE - _HESTON_DONE) * min(self._trials / _USUAL_TRIALS, 1.0))
        contracts, prices = [exotic.contract for exotic in self.problem.exotics], []
        for index, result in enumerate(dispatch.price(self.problem.market, contracts, Slv.of(self.heston, mixing))):
            if isinstance(result, EngineError):
                with at("exotics", index, "instrument"):
                    raise result
            prices.append(contracts[index].notional * result.price)
        return np.array(prices)
