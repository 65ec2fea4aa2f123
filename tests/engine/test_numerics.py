import numba
import numpy as np
import pytest
from scipy import special, stats
from scipy.interpolate import BSpline, CubicSpline

from app.store import codec
from engine.numerics import elementary, normal, random, spline
from engine.numerics.bspline import cubic_basis, even_cubic_basis
from engine.numerics.ordering import Grouping, order_by

RANDOM = np.random.default_rng(1)


def test_branch_free_functions_match_libm():
    @numba.njit
    def all_of(x, y):
        return (elementary.exp(x), elementary.log(abs(y)), elementary.turn(x), elementary.atan2(y, x))

    x, y = (RANDOM.choice([-1, 1], 3000) * np.exp(RANDOM.uniform(-25, 6.4, 3000)) for _ in range(2))
    found = np.array([all_of(a, b) for a, b in zip(x, y, strict=True)]).T
    for ours, exact in zip(found, (np.exp(x), np.log(abs(y)), np.exp(1j * x), np.arctan2(y, x)), strict=True):
        np.testing.assert_allclose(ours, exact, rtol=1e-15)


def test_mills_ratio_matches_erfcx():
    x = np.r_[np.linspace(-2, 10, 500), np.geomspace(10, 1e8, 200)]
    np.testing.assert_allclose(
        [normal.mills(each) for each in x], special.erfcx(x / 2**0.5) * (np.pi / 2) ** 0.5, rtol=2e-15
    )


@pytest.mark.parametrize("knots", [np.arange(-6.0, 7), np.array([-3.0, -3, -3, -3, -1, 0.2, 0.3, 3, 3, 3, 3])])
def test_the_cubic_basis_is_scipys_and_is_held_beyond_its_ends(knots):
    x = np.r_[np.linspace(-4, 4, 50), knots]
    firsts, weights = cubic_basis(knots, x)
    dense = np.zeros((x.size, knots.size - 4))
    np.put_along_axis(dense, firsts[:, None] + np.arange(4), weights, axis=1)
    np.testing.assert_allclose(dense, BSpline.design_matrix(x.clip(-3, 3), knots, 3).toarray(), atol=1e-15)


def test_spline_is_scipys_natural_spline():
    x, y = np.sort(RANDOM.uniform(0.5, 2, 9)), RANDOM.uniform(0.2, 0.3, 9)
    table, between = spline.fit(x, y), np.linspace(x[0], x[-1], 20001)
    exact = CubicSpline(x, y, bc_type="natural")(between)
    np.testing.assert_allclose([spline.value(table, each) for each in between], exact, atol=1e-13)
    assert spline.minimum(table) == pytest.approx(exact.min(), abs=1e-6)


@pytest.fixture(scope="module")
def draws():
    tails, normals = np.empty((2, 8000, 1024))
    random.draw(random.seed_state(np.random.SeedSequence(7)), tails, normals, False)
    return tails, normals


def test_normals_are_the_quantiles_of_their_uniforms(draws):
    tails, normals = draws
    assert np.abs(np.abs(normals) + special.ndtri(np.abs(tails))).max() < 1e-9
    assert np.array_equal(np.signbit(tails), np.signbit(normals))


def test_normals_have_the_right_law_tails_included(draws):
    z = draws[1].ravel()
    assert stats.kstest(z, "norm").pvalue > 1e-3
    edges = np.r_[-np.inf, np.linspace(-4.5, 4.5, 91), np.inf]
    assert stats.chisquare(np.histogram(z, edges)[0], z.size * np.diff(special.ndtr(edges))).pvalue > 1e-3
    for power, mean, variance in ((1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)):
        assert abs(np.mean(z**power) - mean) < 4 * (variance / z.size) ** 0.5


@pytest.mark.parametrize(("steps", "lanes"), [(1, 0), (2, 0), (0, 1), (0, 128), (0, 256), (1, 128)])
def test_normals_are_independent_across_steps_and_lanes(draws, steps, lanes):
    z = draws[1]
    a, b = z[steps:, lanes:].ravel(), z[: z.shape[0] - steps, : z.shape[1] - lanes].ravel()
    assert abs(a @ b) < 4 * a.size**0.5
    edges = special.ndtri(np.linspace(0, 1, 17))
    assert stats.chisquare(np.histogram2d(a[::3], b[::3], [edges, edges])[0].ravel()).pvalue > 1e-4


@pytest.mark.parametrize("basis", [cubic_basis, even_cubic_basis])
@pytest.mark.parametrize("order", [np.sort, np.asarray], ids=["in order", "shuffled"])
def test_a_basis_is_scipys_wherever_its_points_lie(basis, order):
    knots = 0.4 * np.arange(-9, 12)
    x = order(np.r_[RANDOM.uniform(-4, 5, 300), knots])
    firsts, weights = basis(knots, x)
    dense = np.zeros((x.size, knots.size - 4))
    np.put_along_axis(dense, firsts[:, None] + np.arange(4), weights, axis=1)
    exact = BSpline.design_matrix(x.clip(knots[3], knots[-4]), knots, 3).toarray()
    np.testing.assert_allclose(dense, exact, atol=1e-14)


def test_orderings_match_numpys():
    first, then = RANDOM.integers(-3, 4, (2, 500)).astype(float)
    assert (order_by(first, then) == np.lexsort((then, first))).all()
    _, firsts, places, rows = Grouping.of(first)
    keys, exact_firsts, exact_places = np.unique(first, return_index=True, return_inverse=True)
    assert (firsts.tolist(), places.tolist()) == (exact_firsts.tolist(), exact_places.tolist())
    assert [each.tolist() for each in rows] == [np.flatnonzero(first == key).tolist() for key in keys]


def test_columns_come_back_from_the_cache_to_the_bit():
    in_runs = np.repeat([1.5, np.nan, -0.0, 0.0, np.inf, 1.5], 400)
    columns = in_runs, in_runs[::2], RANDOM.normal(size=(3, 700)), np.arange(5, dtype=np.int32), np.empty(0)
    for sent, back in zip(columns, codec.decode(codec.encode(columns)), strict=True):
        assert (back.dtype, back.shape, back.tobytes()) == (sent.dtype, sent.shape, sent.tobytes())
