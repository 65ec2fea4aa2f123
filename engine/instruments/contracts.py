"""The public contracts, where programs import them."""

from engine.instruments.barriers import Barrier, Monitoring, Touch
from engine.instruments.terminal import Digital, Vanilla

__all__ = ["Barrier", "Digital", "Monitoring", "Touch", "Vanilla"]
