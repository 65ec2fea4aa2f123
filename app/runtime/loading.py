"""Loading the engine and the application, once, in the supervisor."""

import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from app.runtime.tuning import tune
from engine.numerics import cache

_ON_THE_EVENT_LOOP = (
    *(f"engine.black.{name}" for name in ("delta", "formula", "greeks", "implied")),
    *(f"engine.surfaces.{name}" for name in ("arbitrage_free.lattice", "arbitrage_free.surface", "sabr", "spline")),
    "engine.curves",
    "engine.numerics.normal",
    "engine.numerics.spline",
    "engine.pricing.strips",
    "engine.risk.reliance",
    "engine.risk.sensitivities",
    "engine.risk.smile_greeks",
    "engine.surfaces.strikes",
)
"""The modules whose kernels a light request calls. Each process reads the others from the cache as it needs them."""
_log = logging.getLogger(__name__)


@contextmanager
def loading(every_kernel: bool = False) -> Iterator[None]:
    """For the imports, which make no garbage worth collecting. No kernel is left for a request to compile."""
    gc.disable()
    try:
        yield
        _load_kernels(every_kernel or not cache.is_complete())
    finally:
        gc.enable()
    tune()


def _load_kernels(every_kernel: bool) -> None:
    """A cache that was filled on another kind of processor, or by another numba, shows itself by a miss."""
    from engine.numerics.jit import KERNELS

    if not every_kernel:
        urgent = (each for each in KERNELS if each.__module__.startswith(_ON_THE_EVENT_LOOP))
        if not any(each.load().stats.cache_misses for each in urgent):
            return
        cache.mark_incomplete()
    if not cache.is_complete():
        _log.info("compiling kernels into %s; this takes a few minutes, once", cache.folder())
    for each in KERNELS:
        each.load()
    cache.mark_complete()
