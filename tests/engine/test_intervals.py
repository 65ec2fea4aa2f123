import numpy as np
import pytest

from app.schemas.market.snapshots import SnapshotIn
from engine.instruments.contracts import Barrier, Digital, Monitoring, Vanilla
from engine.models.black import Black
from engine.pricing.dispatch import price_all
from engine.pricing.montecarlo.simulation import Sampling, Simulation
from tests.support import market

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"antithetic": True},
        {"control_variates": True},
        {"antithetic": True, "control_variates": True},
        {"sobol_paths": 8192},
    ],
    ids=str,
)
def test_95_percent_intervals_cover_the_truth_that_often(options):
    flat, model = SnapshotIn.model_validate(market(100, 0.03)).build().market, Black(0.25)
    terms = {"expiry": flat.expiry(1.0), "sign": 1.0, "strike": 105.0}
    book = [Vanilla(**terms), Digital(**terms), Barrier(**terms, upper=140.0, monitoring=Monitoring())]
    exact, covered = [each.price for each in price_all(flat, book, model)], []
    for seed in range(200):
        tally = Simulation(flat, model, book, Sampling(seed, 3, **options)).run(0, 8192)
        covered.append(
            [abs(tally.estimate(row).value - value) < tally.estimate(row).half_width for row, value in enumerate(exact)]
        )
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.046)  # three standard errors
