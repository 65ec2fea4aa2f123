"""Where compiled kernels are kept: the one place where the engine touches files.

numba checks only a kernel's own file, and so would keep a kernel whose inlined helper has changed. The folder is
therefore named for a digest of the engine's whole source.
"""

import hashlib
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_ENGINE = Path(__file__).parent.parent
_SOURCES = sorted(_ENGINE.rglob("*.py"))
SOURCE_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).hexdigest()[:12]
_PREFIX = f"kernels-{hashlib.sha256(bytes(_ENGINE)).hexdigest()[:8]}-"  # of this installation
_NAME = _PREFIX + SOURCE_DIGEST
_COMPLETE = "complete"


@cache
def folder() -> Path:
    """Under the first of the usual places that can be written. SKEWD_KERNEL_DIR is taken as it is, with no digest:
    for work on the engine, where most edits change no kernel."""
    if given := os.environ.get("SKEWD_KERNEL_DIR"):
        return Path(given)
    read_only: list[Path] = []
    for place in _places():
        if _is_ours(place / _NAME):
            _seed(place / _NAME, read_only)
            return place / _NAME
        read_only.append(place / _NAME)
    return Path(tempfile.mkdtemp(prefix="skewd-"))


def is_complete() -> bool:
    return (folder() / _COMPLETE).exists()


def mark_incomplete() -> None:
    with suppress(OSError):
        (folder() / _COMPLETE).unlink()


def mark_complete() -> None:
    """Also clears away the kernels of the source that this one replaced."""
    if is_complete():
        return
    with suppress(OSError):
        (folder() / _COMPLETE).touch()
    for earlier in folder().parent.glob(f"{_PREFIX}*") if folder().name == _NAME else ():
        if earlier != folder():
            shutil.rmtree(earlier, ignore_errors=True)


def _places() -> list[Path]:
    given = [Path(each) for each in [os.environ.get("NUMBA_CACHE_DIR")] if each]
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "skewd"
    temporary = Path(os.environ.get("TMPDIR") or "/tmp") / f"skewd-{os.getuid()}"
    return [*given, _ENGINE / "__pycache__", *[home] * home.is_absolute(), temporary]


def _is_ours(place: Path) -> bool:
    """Whether it can be written, and no other user can put code into it."""
    try:
        place.parent.mkdir(mode=0o755, parents=True, exist_ok=True)
        place.mkdir(mode=0o755, exist_ok=True)
        tempfile.TemporaryFile(dir=place).close()
        return {place.lstat().st_uid, place.parent.lstat().st_uid} <= {os.getuid(), 0}
    except OSError:
        return False


def _seed(place: Path, read_only: list[Path]) -> None:
    """numba reads only from a folder that it can write, so kernels that came compiled are copied to one."""
    for source in read_only:
        with suppress(OSError):
            is_trusted = source.parent == _ENGINE / "__pycache__" or source.lstat().st_uid in (os.getuid(), 0)
            if is_trusted and (source / _COMPLETE).exists() and not (place / _COMPLETE).exists():
                for file in sorted(source.rglob("*.nb?")):
                    (place / file.parent.name).mkdir(exist_ok=True)
                    shutil.copyfile(file, place / file.parent.name / file.name)
                (place / _COMPLETE).touch()
