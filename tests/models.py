"""Parameters for every model: one usual set, and seeded draws over the range that people use."""

import numpy as np

from tests.support import BLACK, HESTON

JUMPS = {"jump_intensity": 0.8, "jump_mean": -0.1, "jump_vol": 0.15}
USUAL = {
    "black": BLACK,
    "merton": {"type": "merton", "sigma": 0.15} | JUMPS,
    "heston": HESTON,
    "bates": HESTON | JUMPS | {"type": "bates"},
    "vg": {"type": "vg", "sigma": 0.18, "theta": -0.15, "nu": 0.3},
    "nig": {"type": "nig", "alpha": 12, "beta": -5, "delta": 0.4},
    "gh": {"type": "gh", "alpha": 12, "beta": -5, "delta": 0.4, "lambda": -2.3},
    "nts": {"type": "nts", "alpha": 0.35, "sigma": 0.2, "kappa": 0.6, "eta": 3},
    "log_stable": {"type": "log_stable", "alpha": 1.7, "sigma": 0.13},
    "kou": {"type": "kou", "sigma": 0.14, "jump_intensity": 2, "p": 0.3, "eta1": 20, "eta2": 9},
    "cgmy": {"type": "cgmy", "C": 0.3, "G": 5, "M": 12, "Y": 0.8},
}


def drawn(name, seed):
    generator, model = np.random.default_rng(seed), dict(USUAL[name])
    for parameter, value in list(model.items())[1:]:
        near_an_edge = parameter == "rho" or (name, parameter) == ("log_stable", "alpha")
        model[parameter] = value * float(np.exp(generator.uniform(-1, 1) * (0.15 if near_an_edge else 0.4)))
    return model
