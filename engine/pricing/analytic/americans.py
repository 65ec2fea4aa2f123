"""Prices, greeks and implied vols of arrays of American options, under Black with constant rates and no market."""

from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np

from engine.black.american import batches
from engine.black.american.batches import DELTA, EXERCISED, GAMMA, VALUE, WIDEST
from engine.black.american.perpetual import perpetuals
from engine.black.american.schemes import GREATEST_ERRORS, Accuracy
from engine.curves.carry import Carry
from engine.curves.curve import Curve
from engine.dates.timeline import Expiry, Timeline
from engine.errors import Notice
from engine.numerics.arrays import Bools, Floats, Ints
from engine.pacing import checkpoint
from engine.quotes.american.clock import ExerciseClock
from engine.quotes.american.value import FIRST_REFINEMENT, American, american_value
from engine.quotes.american.vols import grid_vols

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "rho_foreign", "vanna", "volga")
_VOL_STEP = 2e-3  # of the vol
_LEAST_VOL_STEP = 2e-5
_RATE_STEP = 2e-4  # of the total vol, in a rate over the option's whole life
_PRECISION = 1e-9  # of the price, to which a grid's vol meets it
_NEWTON_STEPS = 3
_FINEST_REFINEMENT = 128  # about a tenth of a second for one option
_PERPETUAL = 0  # in place of a refinement
_NAMED_ROWS = 10
_ANY_DAY = date(2000, 1, 3)


class Americans(NamedTuple):
    """American options as columns. Times are in years, and a sign is +1 for a call and -1 for a put."""

    spots: Floats
    strikes: Floats
    times: Floats
    signs: Floats
    rates: Floats
    yields: Floats

    def take(self, rows: Ints | Bools) -> "Americans":
        """The options in these rows."""
        return Americans(*(column[rows] for column in self))

    @property
    def terms(self) -> batches.Options:
        """The options as the batch solver takes them, with rates and yields multiplied by time."""
        return batches.Options(self.spots, self.strikes, self.signs, self.rates * self.times, self.yields * self.times)

    @property
    def intrinsic(self) -> Floats:
        """What each option pays if it is exercised now."""
        return np.maximum(self.signs * (self.spots - self.strikes), 0.0)

    def bounds(self) -> tuple[Floats, Floats]:
        """The prices at no vol, and as the vol grows without end."""
        size, rate = np.where(self.signs > 0, (self.spots, self.yields), (self.strikes, self.rates))
        return batches.least_prices(*self.terms), size * np.exp(np.maximum(-rate * self.times, 0.0))

    def clock(self, row: int) -> ExerciseClock:
        """The exercise clock of one row, on flat curves."""
        curves = Curve.flat(self.rates.item(row)), Curve.flat(self.yields.item(row))
        time = self.times.item(row)
        return ExerciseClock(
            Carry(self.spots.item(row), Timeline(_ANY_DAY), *curves), Expiry(time, time, _ANY_DAY, _ANY_DAY)
        )


class AmericanValues(NamedTuple):
    """Prices and greeks of American options, with any warnings."""

    prices: Floats
    greeks: dict[str, Floats]
    """The greeks by name; empty unless they were asked for."""
    notices: list[Notice]


def american_prices(options: Americans, vols: Floats, accuracy: Accuracy = "accurate") -> AmericanValues:
    """Price each option at its decimal vol."""
    solver = _Solver(options, vols, accuracy, for_greeks=False)
    return AmericanValues(_prices(options, solver.centre), {}, solver.notices)


def american_greeks(options: Americans, vols: Floats, accuracy: Accuracy = "accurate") -> AmericanValues:
    """Prices and greeks. Theta follows from the others, by the PDE that the continuation value obeys."""
    solver = _Solver(options, vols, accuracy, for_greeks=True)
    value, delta, gamma, exercised = solver.centre
    spots, times = options.spots, np.maximum(options.times, 1e-300)
    step = np.maximum(_VOL_STEP * vols, _LEAST_VOL_STEP)
    lowest = np.maximum(vols - step, 0.0)
    higher, lower = solver.moved(options, lowest + 2 * step), solver.moved(options, lowest)
    rate_step = _RATE_STEP * np.clip(vols * np.sqrt(times), 0.01, 1.0) / times

    def by_curve(name: str) -> Floats:
        up, down = (options._replace(**{name: getattr(options, name) + bump}) for bump in (rate_step, -rate_step))
        return (solver.moved(up, vols)[VALUE] - solver.moved(down, vols)[VALUE]) / (2 * rate_step)

    growth = (options.rates - options.yields) * spots * delta
    if_continued = {
        "delta": delta,
        "gamma": gamma,
        "vega": (higher[VALUE] - lower[VALUE]) / (2 * step),
        "theta": options.rates * value - growth - 0.5 * (vols * spots) ** 2 * gamma,
        "rho": by_curve("rates"),
        "rho_foreign": by_curve("yields"),
        "vanna": (higher[DELTA] - lower[DELTA]) / (2 * step),
        "volga": np.where(lowest > 0, higher[VALUE] - 2 * value + lower[VALUE], 0.0) / step**2,
    }
    if_exercised = {name: options.signs * (options.intrinsic > 0) * (name == "delta") + 0.0 for name in GREEKS}
    greeks = {name: np.where(exercised, if_exercised[name], if_continued[name]) for name in GREEKS}
    return AmericanValues(_prices(options, solver.centre), greeks, solver.notices)


def american_implied_vols(options: Americans, prices: Floats, accuracy: Accuracy = "accurate") -> Floats:
    """Implied vols; NaN for a price that is not strictly within its `bounds`, or needs a total vol over `WIDEST`."""
    least, most = options.bounds()
    vols = np.full(prices.size, np.nan)
    rows = np.flatnonzero(
        (prices > least * (1 + 1e-14)) & (prices < most) & (options.times > 0) & (options.strikes > 0)
    )
    sound = options.take(rows)
    vols[rows] = batches.deviations(sound.terms, prices[rows], accuracy) / np.sqrt(sound.times)
    for row in rows[np.isnan(vols[rows])].tolist():
        checkpoint()
        one = slice(row, row + 1)
        quoted = np.tile(prices[one], (3, 1))
        vols[row] = grid_vols(
            options.clock(row), options.strikes[one], options.signs[one], quoted, _PRECISION * prices[one]
        )[1, 0]
        vols[one] = _polished(options.take(np.array([row])), prices.item(row), vols[one], accuracy)
    return np.where(vols * np.sqrt(options.times) < WIDEST, vols, np.nan)


def _polished(option: Americans, price: float, vol: Floats, accuracy: Accuracy) -> Floats:
    """One option's implied vol from a coarse grid, moved by Newton's method until it gives `price` at this accuracy."""
    if np.isnan(vol).any():
        return vol
    solver = _Solver(option, vol, accuracy, for_greeks=False)
    missed = solver.centre[VALUE] - price
    vega = (solver.moved(option, vol * (1 + _VOL_STEP))[VALUE] - solver.centre[VALUE]) / (vol * _VOL_STEP)
    for _ in range(_NEWTON_STEPS):
        if not _PRECISION * price < abs(missed) < 0.5 * vega * vol:
            break
        vol = vol - missed / vega
        missed = solver.moved(option, vol)[VALUE] - price
    return vol


def _prices(options: Americans, reading: Floats) -> Floats:
    return np.where(reading[EXERCISED], options.intrinsic, np.maximum(reading[VALUE], options.intrinsic))


class _Solver:
    """Solves each row by the integral equation, with two fallbacks.

    A row on which that does not converge takes the perpetual's formula if it is close enough. Otherwise it goes to a
    PDE grid, which is refined until the accuracy is met. A bumped row is solved in the same way as the unbumped one.
    """

    def __init__(self, options: Americans, vols: Floats, accuracy: Accuracy, for_greeks: bool) -> None:
        self.accuracy, self.for_greeks = accuracy, for_greeks
        self.refinements: dict[int, int] = {}
        self.shortfalls: dict[int, float] = {}
        """The estimated error, as a share of the strike, of each row that misses the accuracy."""
        self.centre = self._solved(options, vols, is_centre=True)

    @property
    def notices(self) -> list[Notice]:
        """A warning that names the rows which miss the accuracy, if any do."""
        if not self.shortfalls:
            return []
        rows = sorted(self.shortfalls)
        detail = (
            f"{len(rows)} row(s), first {', '.join(map(str, rows[:_NAMED_ROWS]))}, have rates so large beside their "
            f"vol that the finest grid leaves an error of about {max(self.shortfalls.values()):.1g} of the strike"
        )
        return [Notice("coarse_grid", detail, {"rows": rows[:_NAMED_ROWS]})]

    def moved(self, options: Americans, vols: Floats) -> Floats:
        """Rows of value, delta, gamma and whether exercised, for bumped options or vols."""
        return self._solved(options, vols, is_centre=False)

    def _solved(self, options: Americans, vols: Floats, is_centre: bool) -> Floats:
        total_vols = vols * np.sqrt(options.times)
        results = batches.readings(options.terms, total_vols, self.accuracy, self.for_greeks)
        is_settled = (options.times < 1e-14) | ((options.strikes == 0) & (options.signs < 0))
        results[:, is_settled] = np.array([[0.0], [0.0], [0.0], [1.0]])
        rows = sorted({*np.flatnonzero(np.isnan(results[VALUE])).tolist(), *self.refinements})
        if not rows:
            return results
        readings, errors = perpetuals(options.take(np.array(rows)).terms, total_vols[rows])
        tolerances = 0.5 * GREATEST_ERRORS[self.accuracy] * options.strikes[rows]
        for place, row in enumerate(rows):
            checkpoint()
            refinement = self.refinements.get(row)
            allowed = {None: tolerances[place], _PERPETUAL: np.inf}.get(refinement, 0.0)
            if errors[place] < allowed:
                results[:, row], refinement = readings[:, place], _PERPETUAL
            else:
                american = self._on_grid(options, vols.item(row), row, refinement, is_centre)
                results[: GAMMA + 1, row], results[EXERCISED, row] = american.held, american.exercise is not None
                refinement = american.refinement or FIRST_REFINEMENT
            if is_centre:
                self.refinements[row] = refinement
        return results

    def _on_grid(self, options: Americans, vol: float, row: int, refinement: int | None, is_centre: bool) -> American:
        """Solve one row on a PDE grid. For the unbumped option, the grid is doubled until two in a row agree."""
        strike = options.strikes.item(row)
        solve = partial(american_value, options.clock(row), strike, options.signs.item(row), vol, on_pde_grid=True)
        american, tolerance = solve(refinement or None), GREATEST_ERRORS[self.accuracy] * strike
        while is_centre and strike:
            refinement = 2 * (american.refinement or FIRST_REFINEMENT)
            coarser, american = american, solve(refinement)
            gap = abs(american.price - coarser.price)
            if gap <= 0.5 * tolerance:
                break
            if refinement >= _FINEST_REFINEMENT:
                if gap > tolerance:
                    self.shortfalls[row] = gap / strike
                break
        return american
