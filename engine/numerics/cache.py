"""The disk cache of compiled kernels: the one place where the engine touches files.

    <place>/kernels-<installation>-<toolchain>/<kernel's name>-<kernel's digest>/

numba checks only a kernel's own file, and so would keep a kernel whose helper has changed, and drop one whose
neighbour has. Here a kernel's folder is named for all that the kernel depends on, and numba is told nothing else.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

_ENGINE = Path(__file__).parent.parent
_SOURCES = sorted(_ENGINE.rglob("*.py"))
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
"""A digest of the engine's whole source. It keys the cache of built markets."""
_INSTALLATION = f"kernels-{hashlib.sha256(bytes(_ENGINE)).hexdigest()[:8]}-"
_COMPILED = "compiled"
"""The file that marks a kernel's folder as whole."""


class Entry:
    """The cached machine code of one kernel. It is also the locator that tells numba where that code is."""

    _being_attached: ClassVar["Entry"]

    def __init__(self, name: str) -> None:
        self.name = name
        self._py_file = name  # numba quotes this in its warnings

    @property
    def is_compiled(self) -> bool:
        """Whether the cache has the kernel's complete machine code."""
        return (self._path() / _COMPILED).exists()

    def _path(self) -> Path:
        """The folder that holds the kernel, or else the one in which it is to be compiled."""
        paths = [parent / self.name for parent in _folders()]
        return next((path for path in paths if (path / _COMPILED).exists()), paths[0])

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Wait until no other process compiles the kernel, and mark it as compiled afterwards."""
        with _locked(folder() / self.name, wait=True):
            yield
            (folder() / self.name / _COMPILED).touch()

    @property
    def is_being_compiled(self) -> bool:
        """Whether the lock for compiling the kernel is taken."""
        with _locked(folder() / self.name, wait=False) as is_free:
            return not is_free

    def discard(self) -> None:
        """Remove machine code that numba cannot read."""
        shutil.rmtree(self._path(), ignore_errors=True)

    def attach(self, dispatcher: Any) -> None:
        """Make a numba dispatcher read and write this entry."""
        from numba import config

        Entry._being_attached = self
        others, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, f"{__name__}.Entry"
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_LOCATOR_CLASSES = others

    # What numba asks of a locator.

    @classmethod
    def from_function(cls, _function: object, _file: str) -> "Entry":
        """The entry that is being attached, whichever function numba asks about."""
        return cls._being_attached

    def get_cache_path(self) -> str:
        """The folder in which numba reads and writes the kernel."""
        return str(self._path())

    def ensure_cache_path(self) -> None:
        """Create the kernel's folder if it is missing."""
        self._path().mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> str:
        """The stamp by which numba detects stale code: the entry's name, which includes the digest."""
        return self.name

    def get_disambiguator(self) -> str:
        """A constant, since each kernel has a folder of its own."""
        return "0"


def folder() -> Path:
    """The folder to which kernels are compiled."""
    return _folders()[0]


def remove_all_but(entries: Collection[Entry]) -> None:
    """Remove this installation's other kernels. SKEWD_KERNEL_DIR may be shared, so nothing is removed from it."""
    if not folder().name.startswith(_INSTALLATION):
        return
    kept = {folder(), *(folder() / entry.name for entry in entries)}
    for path in {*folder().parent.glob(f"{_INSTALLATION}*"), *folder().iterdir()} - kept:
        shutil.rmtree(path, ignore_errors=True)


@cache
def _folders() -> list[Path]:
    """The first folder that can be written, and then those that can only be read, as in a container's image."""
    if given := os.environ.get("SKEWD_KERNEL_DIR"):
        return [Path(given) / _toolchain()]
    read_only: list[Path] = []
    for place in _places():
        candidate = place / (_INSTALLATION + _toolchain())
        if _can_be_written(candidate) and _is_trusted(candidate):
            return [candidate, *read_only]
        if place == _ENGINE / "__pycache__" or _is_trusted(candidate):
            read_only.append(candidate)
    return [Path(tempfile.mkdtemp(prefix="skewd-")), *read_only]


def _toolchain() -> str:
    """A digest of the compilers, their settings and the processor."""
    import llvmlite.binding as llvm
    import numba
    import numpy
    from numba.core.codegen import get_host_cpu_features

    config = numba.config
    versions = (sys.version_info[:2], numba.__version__, llvm.llvm_version_info, numpy.__version__)
    features = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    processor = (llvm.get_process_triple(), config.CPU_NAME or llvm.get_host_cpu_name(), features)
    settings = (int(config.OPT), config.BOUNDSCHECK)
    return hashlib.sha256(repr((versions, processor, settings)).encode()).hexdigest()[:12]


def _places() -> list[Path]:
    places = [_ENGINE / "__pycache__"]
    if given := os.environ.get("NUMBA_CACHE_DIR"):
        places.insert(0, Path(given))
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home.is_absolute():
        places.append(home / "skewd")
    return [*places, Path(os.environ.get("TMPDIR") or "/tmp") / f"skewd-{_user()}"]


def _user() -> int:
    """The current user's id. Windows has none, and reports every file as user 0's."""
    return os.getuid() if hasattr(os, "getuid") else 0


def _can_be_written(path: Path) -> bool:
    try:
        path.parent.mkdir(mode=0o755, parents=True, exist_ok=True)
        path.mkdir(mode=0o755, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError:
        return False
    return True


def _is_trusted(path: Path) -> bool:
    """Whether no other user can have put code into the folder."""
    with suppress(OSError):
        return {path.lstat().st_uid, path.parent.lstat().st_uid} <= {_user(), 0}
    return False


@contextmanager
def _locked(path: Path, wait: bool) -> Iterator[bool]:
    """Lock a folder, and yield whether that succeeded. With no locks, two processes may compile the same kernel."""
    path.mkdir(mode=0o755, parents=True, exist_ok=True)
    try:
        import fcntl
    except ImportError:
        yield True
        return
    with open(path / "lock", "ab") as file:
        acquired = True
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        except BlockingIOError:
            acquired = False
        except OSError:  # a file system that has no locks
            pass
        yield acquired
