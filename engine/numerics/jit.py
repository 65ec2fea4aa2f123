"""How kernels are compiled.

A kernel states its signature, and is compiled or read from the cache when it is first wanted. Kernels are serial and
release the GIL. Fast-math flags are named: the full set would reorder the bit tricks in `elementary`.
"""

import threading
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, TypeVar, cast

from numba import config, njit, typeof
from numba.extending import typeof_impl

from engine.numerics import cache

Function = TypeVar("Function", bound=Callable[..., Any])

_FUSED = {"contract"}
_FINITE = {"contract", "nnan", "ninf", "nsz"}
_LOADING = threading.RLock()


class Kernel(partial[Any]):
    """A function that is loaded at its first use. Being a `partial`, it then runs no Python on the way in."""

    def __new__(cls, function: Callable[..., Any], compiler: Callable[[Callable[..., Any]], Any]) -> "Kernel":
        self = super().__new__(cls, lambda *given, **named: self.load()(*given, **named))
        self._compiled = partial(compiler, function)
        return self

    _compiled: Callable[[], Any]
    is_loaded = False

    def load(self) -> Any:
        """Gives numba's dispatcher."""
        with _LOADING:
            if not self.is_loaded:
                others_folder, config.CACHE_DIR = config.CACHE_DIR, str(cache.folder())
                try:
                    self.__setstate__((self._compiled(), (), None, vars(self)))  # type: ignore[attr-defined]
                finally:
                    config.CACHE_DIR = others_folder
                self.is_loaded = True
        return self.func


KERNELS: list[Kernel] = []
"""Those of every module that has been imported."""


@typeof_impl.register(Kernel)  # type: ignore[untyped-decorator]
def _type_in_another_kernel(called: Kernel, _: object) -> Any:
    return typeof(called.load())


def kernel(
    signature: str, *, finite: bool = False, sums: bool = False, allocates: bool = True
) -> Callable[[Function], Function]:
    """Compile an entry point.

    `finite` promises that no NaN or infinity occurs, which lets min and max vectorise. `sums` lets
    additions be reordered, which lets sums vectorise. A kernel that `allocates` no array and returns none need not
    count references, which in short loops costs as much as the arithmetic.
    """
    flags = (_FINITE if finite else _FUSED) | ({"reassoc"} if sums else set())
    options = {} if allocates else {"_nrt": False}
    compiler = njit(signature, cache=True, nogil=True, error_model="numpy", fastmath=flags, **options)

    def declared(function: Function) -> Function:
        KERNELS.append(made := Kernel(function, compiler))
        return cast(Function, update_wrapper(made, function))

    return declared


def inline(function: Function) -> Function:
    """Compile a piece of a kernel. It is inlined into its callers and not called from Python."""
    return cast(Function, njit(function, forceinline=True, error_model="numpy", fastmath=_FUSED))
