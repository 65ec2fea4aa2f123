"""How kernels are compiled.

A kernel states its signature, and is compiled or read from the cache when it is first wanted. Kernels are serial and
release the GIL. Fast-math flags are named: the full set would reorder the bit tricks in `elementary`.
"""

import threading
from collections.abc import Callable
from functools import cached_property, partial, update_wrapper
from typing import Any, ClassVar, TypeVar, cast

from numba import njit, typeof
from numba.extending import typeof_impl

from engine.numerics.cache import Entry
from engine.numerics.digests import digest_of, functions_called_by

Function = TypeVar("Function", bound=Callable[..., Any])

_FUSED = {"contract"}
_FINITE = {"contract", "nnan", "ninf", "nsz"}
_LOADING = threading.RLock()


class Kernel(partial[Any]):
    """A function that is loaded at its first use. Being a `partial`, it then runs no Python on the way in."""

    before_compiling: ClassVar[list[Callable[["Kernel"], None]]] = []
    """Hooks called with a kernel that is not in the cache. The service waits here for another process to compile it."""
    is_loaded = False
    _function: Callable[..., Any]
    _signature: str
    _options: dict[str, Any]

    def __new__(cls, function: Callable[..., Any], signature: str, options: dict[str, Any]) -> "Kernel":
        self = super().__new__(cls, lambda *given, **named: self.load()(*given, **named))
        self._function, self._signature, self._options = function, signature, options
        return self

    @property
    def name(self) -> str:
        """The module and the function, such as `engine.black.formula.prices`."""
        return f"{self._function.__module__}.{self._function.__name__}"

    @cached_property
    def digest(self) -> str:
        """A digest of everything that the kernel's machine code depends on."""
        return digest_of(self._function, self._options | {"signature": self._signature})

    @cached_property
    def callees(self) -> list["Kernel"]:
        """The other kernels that it calls, which have to be compiled before it."""
        return [called for called in dict.fromkeys(functions_called_by(self._function)) if isinstance(called, Kernel)]

    @cached_property
    def entry(self) -> Entry:
        """The kernel's entry in the disk cache."""
        return Entry(f"{self.name}-{self.digest}")

    def load(self) -> Any:
        """Read the kernel from the cache, or compile it. Returns numba's dispatcher."""
        if not self.is_loaded and not self.entry.is_compiled:
            for action in self.before_compiling:
                action(self)
        with _LOADING:
            if not self.is_loaded:
                self.__setstate__((self._read_or_compiled(), (), None, vars(self)))  # type: ignore[attr-defined]
                self.is_loaded = True
        return self.func

    def _read_or_compiled(self) -> Any:
        if self.entry.is_compiled:
            try:
                return self._dispatcher()
            except Exception:  # a damaged file, on which numba raises whatever its reader does
                self.entry.discard()
        with self.entry.compiling():
            return self._dispatcher()

    def _dispatcher(self) -> Any:
        dispatcher = njit(**self._options)(self._function)
        self.entry.attach(dispatcher)
        dispatcher.compile(self._signature)
        dispatcher.disable_compile()
        return dispatcher


KERNELS: list[Kernel] = []
"""The kernels of every module that has been imported."""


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
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": flags}
    if not allocates:
        options["_nrt"] = False

    def declared(function: Function) -> Function:
        lazy_kernel = Kernel(function, signature, options)
        KERNELS.append(lazy_kernel)
        return cast(Function, update_wrapper(lazy_kernel, function))

    return declared


def inline(function: Function) -> Function:
    """Compile a piece of a kernel. It is inlined into its callers and not called from Python."""
    return cast(Function, njit(function, forceinline=True, error_model="numpy", fastmath=_FUSED))
