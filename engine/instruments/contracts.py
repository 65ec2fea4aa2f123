"""The public contracts, where programs import them."""

from engine.instruments.terminal import Digital, Vanilla
from engine.instruments.watched import Barrier, Monitoring, Touch

__all__ = ["Barrier", "Digital", "Monitoring", "Touch", "Vanilla"]
