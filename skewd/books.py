"""A stored book."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from skewd.connection import Connection, Json

if TYPE_CHECKING:
    from skewd.resources import Client


@dataclass
class Book:
    """A book stored in the service.

    Where snapshots are asked for, give a mapping of underlyings to snapshots, ids or references.
    """

    _client: "Client" = field(repr=False)
    _connection: Connection = field(repr=False)
    id: str
    summary: Json = field(repr=False)
    """The service's description of the book, with its `positions` as they were resolved."""

    def risk(self, snapshots: Mapping[str, Any] | None = None, **fields: Any) -> Json:
        """The book's value and greeks. Check `unpriced`: the totals lack those positions."""
        return self._result("risk", snapshots=_ids(snapshots), **fields)

    def scenarios(self, snapshots: Mapping[str, Any] | None = None, **fields: Any) -> Json:
        """The book's P&L over a ladder of shifts. Each table of P&L is an array, as [day, vol, spot]."""
        result = self._result("scenarios", snapshots=_ids(snapshots), **fields)
        for field_name in result.keys() & {"profits", "groups"}:
            result[field_name] = {name: np.array(each) for name, each in result[field_name].items()}
        return result | ({"total": np.array(result["total"])} if "total" in result else {})

    def explain(self, start: Mapping[str, Any], end: Mapping[str, Any] | None = None, **fields: Any) -> Json:
        """The P&L explain from the `start` snapshots to the `end` ones, which default to the latest."""
        return self._result("explain", **{"from": _ids(start), "to": _ids(end)}, **fields)

    def calendar(self, snapshots: Mapping[str, Any] | None = None, **fields: Any) -> Json:
        """What is coming in the next `days`: expiries, fixings, payments, ex-dates and barriers within reach."""
        return self._result("calendar", snapshots=_ids(snapshots), **fields)

    def trade(
        self,
        positions: Iterable[Mapping[str, Any]] | Mapping[str, Any] = (),
        events: Iterable[Mapping[str, Any]] | Mapping[str, Any] = (),
        cancel: Iterable[str | int] | str | int = (),
    ) -> "Book":
        """Add trades to the latest book of this one's name, and return the new book. This book does not change."""
        request = {"positions": _listed(positions), "events": _listed(events), "cancel": _listed(cancel)}
        return self._client.trade(f"latest:{self.summary['name']}", request)

    def exercise(self, position: str | int, time: Any, notional: float | None = None) -> "Book":
        """Record the early exercise or the assignment of a position, by default of all that is left of it."""
        return self.trade(events=[{"type": "exercise", "position": position, "time": time, "notional": notional}])

    def events(self, **query: Any) -> Iterator[Json]:
        """The totals now, and again at each tick."""
        if isinstance(rates := query.get("fx_rates"), Mapping):
            query["fx_rates"] = ",".join(f"{pair}:{rate}" for pair, rate in rates.items())
        return self._connection.events(f"/v1/books/{self.id}/events", query)

    def delete(self) -> None:
        """Remove the book from the service."""
        self._connection.send("DELETE", f"/v1/books/{self.id}")

    def _result(self, route: str, **fields: Any) -> Json:
        return self._client.start(f"books/{self.id}/{route}", **fields).wait()


def _listed(given: Any) -> list[Any]:
    """Several items, or just one, as a list. A text is one id, and not its characters."""
    return [given] if isinstance(given, str | int | Mapping) else list(given)


def _ids(snapshots: Mapping[str, Any] | None) -> dict[str, str]:
    return {underlying: getattr(each, "id", each) for underlying, each in (snapshots or {}).items()}
