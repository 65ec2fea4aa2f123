"""The base class of every kind of job: how it is cut into parts, and how they add up."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar, Generic, TypeVar

from app.schemas.common import Input, Json
from app.schemas.panels import HistoryIn
from app.store.factor_models import Fitted
from app.store.markets import Loaded
from app.store.stores import Stores
from engine.calibration.calibrate import Progress
from engine.errors import Invalid
from engine.factors.panel import Panel

Request = TypeVar("Request", bound=Input)
Parts = dict[int, Json]


class Work(ABC, Generic[Request]):
    """One job's computation.

    The API creates it once, to refuse a bad request up front, and each worker creates it again.

    A part's result must depend on the request and on earlier rounds' parts alone: it may be run twice.
    """

    name: ClassVar[str]
    schema: ClassVar[type[Input]]

    def __init__(self, request: Request, stores: Stores, accepted: bool = False) -> None:
        self.request, self.stores, self.accepted = request, stores, accepted
        self.snapshot_ids: set[str] = set()
        """The snapshots that the request has been found to name."""
        self.prepare()

    @abstractmethod
    def prepare(self) -> None:
        """Resolve and check the request, and `pin` whatever could mean something else later."""

    def wanted(self, done: Parts) -> int:
        """How many parts are wanted in all, given every part wanted so far."""
        return 1

    def expected(self) -> int:
        """A guess at the final number of parts, for progress."""
        return self.wanted({})

    @abstractmethod
    def run(self, part: int, done: Callable[[], Parts], progress: Progress) -> Json:
        """Compute one part. `done` reads the finished parts, and `progress` takes this part's share done."""

    def preview(self, done: Callable[[], Parts]) -> Json | None:
        """A running estimate from some of the parts."""
        return None

    def conclude(self, done: Parts) -> Json:
        """The job's result, from all its parts."""
        return done[0]

    def pin(self, **fields: object) -> None:
        """Replace fields of the request with resolved values, so that every worker reads it the same way."""
        self.request = self.request.model_copy(update=fields)

    def snapshot(self, reference: str) -> Loaded:
        """The loaded snapshot that a reference names."""
        return self.stores.markets.load(self.snapshot_id(reference))

    def snapshot_id(self, reference: str) -> str:
        """Resolve a reference, and record the id.

        An accepted job outlives the deletion or the expiry of its snapshot.
        """
        snapshot_id = self.stores.markets.resolve(reference, deleted_too=self.accepted)
        self.snapshot_ids.add(snapshot_id)
        return snapshot_id

    def history(self, request: HistoryIn) -> Panel:
        """The panel or the snapshots that the request names, pinned."""
        if (request.panel is None) == (request.snapshots is None):
            raise Invalid("give either a panel or snapshots", "panel")
        if request.panel:
            panel_id = self.stores.panels.resolve(request.panel)
            self.pin(panel=panel_id)
            return self.stores.panels.get(panel_id, self.accepted)
        loaded = [self.snapshot(each) for each in request.snapshots or ()]
        self.pin(snapshots=[each.id for each in loaded])
        return Panel.of_markets([each.market for each in loaded])

    def factor_model(self, reference: str | None) -> Fitted | None:
        """The factor model that the request names, pinned, or None if it names none."""
        if fitted := self.stores.factor_models.optional(reference):
            self.pin(factor_model=fitted.id)
        return fitted
