"""Limits the total size that one request's files may expand to."""

from dataclasses import dataclass, field, replace

from app import limits
from engine.errors import Limit

HEAVY_CELL = 4
"""The cost of a workbook cell or JSON value, in text cells. Their readers make an object for each; text's does not."""


@dataclass
class Budget:
    """The bytes, cells and files that a request has left. Each reader spends before it expands anything."""

    bytes: int = field(default_factory=lambda: limits.BODY_BYTES)
    cells: int = field(default_factory=lambda: limits.FILE_CELLS)
    files: int = field(default_factory=lambda: limits.FILES)

    def spend_bytes(self, count: int, file: str) -> None:
        """Deduct bytes, and raise `Limit` if the budget is exceeded."""
        self.bytes -= count
        if self.bytes < 0:
            most = limits.BODY_BYTES // 2**20
            raise Limit(f"with {file} expanded, the request is larger than the limit of {most} MiB", "files")

    def require_bytes(self, count: int, file: str) -> None:
        """Check, without deducting it, that a file's declared size fits. The bytes are spent as they are read."""
        replace(self).spend_bytes(count, file)

    def spend_cells(self, count: int, file: str) -> None:
        """Deduct cells, and raise `Limit` if the budget is exceeded."""
        self.cells -= count
        if self.cells < 0:
            raise Limit(
                f"with {file}, the request has more cells than the limit of {limits.FILE_CELLS}. A JSON value counts "
                f"as {HEAVY_CELL}, as does each cell of a workbook from A1 to the last filled row and column",
                "files",
            )

    def spend_files(self, count: int) -> None:
        """Deduct files or sheets, and raise `Limit` if the budget is exceeded."""
        self.files -= count
        if self.files < 0:
            raise Limit(f"the request has more files and sheets than the limit of {limits.FILES}", "files")
