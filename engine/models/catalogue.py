"""Every model with parameters, by name."""

from engine.models.black import Black
from engine.models.heston import Heston
from engine.models.model import FourierModel

MODELS: dict[str, type[FourierModel]] = {model.name: model for model in (Black, Heston)}
