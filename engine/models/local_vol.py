"""The local vol model."""

from dataclasses import dataclass
from typing import ClassVar

from engine.models.model import Model


@dataclass(frozen=True)
class LocalVol(Model):
    """Dupire's local vol, from the snapshot's surface."""

    name: ClassVar[str] = "local_vol"
