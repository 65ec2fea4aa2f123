"""Random numbers that one day shares with the next."""

import numpy as np
from pytest import approx
from scipy.special import ndtr

from engine.pricing.montecarlo.noise import NoiseFromExpiry, Scratch

LANES = 20_000
GRID = np.r_[0, np.cumsum(np.tile([1.0, 1.0, 3.0, 0.5], 20))] / 365


def normals(grid, stretch):
    noise, steps, drawn = NoiseFromExpiry(5, (0, 0), LANES, False, Scratch(), grid), grid.size - 1, []
    for first in range(0, steps, stretch):
        noise.move_to(first, min(stretch, steps - first))
        drawn.append(noise.normals(0).copy())
        assert np.allclose(np.abs(noise.tails(0)), ndtr(-np.abs(drawn[-1])))
    return np.vstack(drawn)


def test_they_are_independent_standard_normals_however_they_are_drawn():
    drawn = normals(GRID, 7)
    assert (drawn == normals(GRID, 64)).all()
    assert drawn @ drawn.T / LANES == approx(np.eye(80), abs=5 * np.sqrt(2 / LANES))


def test_a_day_later_the_path_has_moved_far_less_than_a_days_step():
    grids = GRID, GRID[1:] - GRID[1]
    today, tomorrow = (np.cumsum(np.sqrt(np.diff(grid))[:, None] * normals(grid, 32), axis=0) for grid in grids)
    assert (today[16:] - tomorrow[15:]).std(axis=1).max() < 0.15 * np.sqrt(GRID[1])
