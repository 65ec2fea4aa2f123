"""Every model, by name."""

from engine.models.bates import Bates
from engine.models.black import Black
from engine.models.cgmy import Cgmy
from engine.models.gh import GeneralisedHyperbolic
from engine.models.heston import Heston
from engine.models.kou import Kou
from engine.models.local_vol import LocalVol
from engine.models.log_stable import LogStable
from engine.models.merton import Merton
from engine.models.model import FourierModel, Model
from engine.models.nig import NormalInverseGaussian
from engine.models.nts import NormalTemperedStable
from engine.models.slv import Slv
from engine.models.vg import VarianceGamma

_KINDS: tuple[type[FourierModel], ...] = (
    Black,
    Merton,
    Heston,
    Bates,
    VarianceGamma,
    NormalInverseGaussian,
    GeneralisedHyperbolic,
    NormalTemperedStable,
    LogStable,
    Kou,
    Cgmy,
)
MODELS = {kind.name: kind for kind in _KINDS}
"""The models that their parameters alone define, with no surface."""
KINDS: dict[str, type[Model]] = {**MODELS, LocalVol.name: LocalVol, Slv.name: Slv}
"""Every model by name, including those that need a surface."""
