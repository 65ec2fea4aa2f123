"""Loading the engine and the application, once, in the supervisor."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

from app.runtime.tuning import tune
from engine.numerics.jit import KERNELS, Kernel

_ON_THE_EVENT_LOOP = (
    *(f"engine.black.{name}" for name in ("delta", "formula", "greeks", "implied")),
    *(f"engine.surfaces.{name}" for name in ("arbitrage_free.lattice", "arbitrage_free.surface", "sabr", "spline")),
    "engine.curves",
    "engine.numerics.normal",
    "engine.numerics.spline",
    "engine.pricing.analytic.strips",
    "engine.risk.extrapolation",
    "engine.risk.analytic.greek_table",
    "engine.risk.analytic.smile",
    "engine.surfaces.strikes",
)
"""The modules whose kernels a light request calls. Each process reads the others from the cache as it needs them."""


@contextmanager
def loading() -> Iterator[None]:
    """Pause garbage collection around the imports, which make little garbage. Then load the compiled light kernels."""
    gc.disable()
    try:
        yield
        for kernel in light_kernels():
            if kernel.entry.is_compiled:
                kernel.load()
    finally:
        gc.enable()
    tune()


def light_kernels() -> list[Kernel]:
    """The kernels that the API process must hold before it answers any request on its event loop."""
    return [kernel for kernel in KERNELS if kernel.name.startswith(_ON_THE_EVENT_LOOP)]
