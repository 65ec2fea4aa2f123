"""The local vol model."""

from dataclasses import dataclass
from typing import ClassVar

from engine.models.model import Model


@dataclass(frozen=True)
class LocalVol(Model):
    """Local vol (Dupire, 1994), from the snapshot's surface. It has no parameters."""

    name: ClassVar[str] = "local_vol"
