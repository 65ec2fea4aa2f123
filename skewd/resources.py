"""The service, its snapshots and its jobs as objects. Keyword arguments are the API's own fields."""

import json
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx
import numpy as np
from numpy.typing import ArrayLike, NDArray
from rich.console import Console
from rich.progress import Progress

from skewd.books import Book
from skewd.connection import Connection, JobFailed, Json, SkewdError

File = str | os.PathLike[str]
Floats = NDArray[np.float64]
Instruments = Sequence[Mapping[str, Any]]


@dataclass
class Job:
    """A job on the service, which can be awaited, cancelled or deleted."""

    _connection: Connection = field(repr=False)
    state: Json
    """The job as last seen."""

    @property
    def id(self) -> str:
        """The job's id."""
        return self.state["id"]

    def wait(self, timeout: float | None = None, progress: bool = True) -> Json:
        """Wait up to `timeout` seconds for the result, with a progress bar on a terminal.

        On TimeoutError the job goes on.
        """
        deadline, console = time.monotonic() + (np.inf if timeout is None else timeout), Console(stderr=True)
        with Progress(console=console, transient=True, disable=not (progress and console.is_interactive)) as bar:
            task = bar.add_task(self.state["type"], total=1)
            while self.state["status"] in ("queued", "running"):
                if (left := deadline - time.monotonic()) <= 0:
                    raise TimeoutError(f"job {self.id} is still {self.state['status']}")
                self.state = self._connection.send("GET", f"/v1/jobs/{self.id}", query={"wait": min(left, 0.5)})
                bar.update(task, completed=self.state["progress"])
        if self.state["status"] != "succeeded":
            raise JobFailed(self.state["error"] or {"code": "cancelled", "detail": f"job {self.id} was cancelled"})
        return self.state["result"]

    def cancel(self) -> None:
        """Stop the job, unless it has ended already."""
        self.state = self._connection.send("POST", f"/v1/jobs/{self.id}/cancel")

    def delete(self) -> None:
        """Remove the job and its result from the service."""
        self._connection.send("DELETE", f"/v1/jobs/{self.id}")


@dataclass
class Snapshot:
    """A market snapshot stored in the service."""

    _client: "Client" = field(repr=False)
    id: str
    summary: Json = field(repr=False)

    def ask(self, route: str, **fields: Any) -> Json:
        """The whole response of any of the snapshot's routes, such as `density`, `vegas` or `hedges`."""
        return self._client.request("POST", f"/v1/snapshots/{self.id}/{route}", fields)

    def tick(self, *, latest: bool = True, **fields: Any) -> "Snapshot":
        """The snapshot that follows this one at a new `spot`, `as_of`, curve or `quotes`.

        With `latest=False` it is a what-if, and `latest:` does not move to it.
        """
        summary = self._client.request("POST", f"/v1/snapshots/{self.id}/ticks", fields, **_aside(latest))
        return Snapshot(self._client, summary["id"], summary)

    def forwards(self, expiries: ArrayLike) -> Floats:
        """The forward at each expiry. An expiry is years, a date or a tenor."""
        return np.array(self.ask("forwards", expiries=expiries)["forwards"])

    def strikes(self, expiry: object, deltas: ArrayLike, **fields: Any) -> Floats:
        """The strike at each delta. Deltas are decimals, negative for puts."""
        return np.array(self.ask("strikes", expiry=expiry, deltas=deltas, **fields)["strikes"])

    def vols(self, expiry: object, strikes: ArrayLike, **fields: Any) -> Floats:
        """The implied vol at each strike, as a decimal."""
        return np.array(self.ask("vols", expiry=expiry, strikes=strikes, **fields)["vols"])

    def prices(self, instruments: Instruments, **fields: Any) -> Floats:
        """Each instrument's present value.

        A row that cannot be priced raises. `ask("prices", ...)` gives each row whole, with the warnings.
        """
        results = self.ask("prices", instruments=instruments, **fields)["results"]
        for row, result in enumerate(results):
            if "error" in result:
                error = result["error"]
                raise SkewdError(error | {"detail": f"instruments[{row}]: {error['detail']}"})
        return np.array([each["price"] for each in results])

    def price_columns(self, **fields: Any) -> dict[str, Floats]:
        """`prices`, `strikes`, `vols`, `times`, `forwards` and any greeks, by name. A row that cannot be priced
        raises. `ask("price-columns", ...)` gives the other rows, with the errors and the warnings."""
        answer = self.ask("price-columns", **fields)
        if answer["errors"]:
            error = answer["errors"][0]
            raise SkewdError(error | {"detail": f"row {error['index']}: {error['detail']}"})
        columns = {name: answer[name] for name in ("prices", "strikes", "vols", "times", "forwards")}
        return {name: np.array(column, float) for name, column in (columns | (answer["greeks"] or {})).items()}

    def calibrate(self, model: str, **fields: Any) -> Json:
        """Fit a model to the snapshot's quotes, and wait for the result."""
        return self._client.start("calibrations", snapshot=self.id, model=model, **fields).wait()

    def simulate(self, instruments: Instruments, **fields: Any) -> Json:
        """Price instruments by Monte Carlo, and wait for the result."""
        return self._client.start("simulations", snapshot=self.id, instruments=instruments, **fields).wait()


class Client:
    """A client of the service.

    By default the address is SKEWD_URL, or this machine's port 8000, and the key is SKEWD_API_KEY.
    """

    def __init__(
        self,
        url: str | None = None,
        key: str | None = None,
        *,
        retries: int = 4,
        timeout: float = 300,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        url = url or os.environ.get("SKEWD_URL") or "http://127.0.0.1:8000"
        key = key or os.environ.get("SKEWD_API_KEY")
        address = httpx.URL(url if "://" in url else f"http://{url}")
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        remote = address.host not in ("127.0.0.1", "localhost")
        http = httpx.Client(base_url=address, headers=headers, timeout=timeout, transport=transport, trust_env=remote)
        self._connection = Connection(http, retries)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the HTTP connections."""
        self._connection.http.close()

    def request(self, method: str, path: str, body: Mapping[str, Any] | None = None, **query: Any) -> Json:
        """Call any route and return its JSON. Keyword arguments are query parameters."""
        return self._connection.send(method, path, body, query)

    def snapshot(self, source: Mapping[str, Any] | File, *more: File, latest: bool = True, **options: Any) -> Snapshot:
        """Post a request, a .json file that holds one, or files of quotes. Options are the import's parameters.

        `columns` may be a mapping of meanings to headers. With `dry_run=True`, only the summary is of use.
        With `latest=False`, as for a past day, `latest:` does not move to the snapshot.
        `follows` is the earlier snapshot to take the history from, and `currency` is that of the prices.
        """
        if (earlier := options.get("follows")) is not None:
            options["follows"] = getattr(earlier, "id", earlier)
        if not isinstance(source, Mapping) and Path(source).suffix.lower() == ".json":
            source = _request_in(source) or source
        if isinstance(source, Mapping):
            source = {**source, **_popped(options, "follows", "currency")}
            if more or any(value is not None for value in options.values()):
                raise ValueError("a JSON snapshot stands alone, with no other file and no option")
            summary = self.request("POST", "/v1/snapshots", source, **_aside(latest))
        else:
            summary = self._connection.send(
                "POST", "/v1/snapshots/import", None, _import_query(options | _aside(latest)), _read(source, *more)
            )
        return Snapshot(self, summary["id"], summary)

    def get_snapshot(self, reference: str) -> Snapshot:
        """Look up a stored snapshot by its id, or as `latest:` and an underlying."""
        summary = self.request("GET", f"/v1/snapshots/{quote(reference, safe=':')}")
        return Snapshot(self, summary["id"], summary)

    def underlyings(self) -> list[Json]:
        """List each underlying, with its latest snapshot."""
        items, offset = [], 0
        while offset is not None:
            page = self.request("GET", "/v1/underlyings", offset=offset, limit=1000)
            items += page["items"]
            offset = page["next_offset"]
        return items

    def book(self, source: Instruments | File, *more: File, name: str | None = None, **options: Any) -> Book:
        """Store positions, a .json file that holds a request, or a blotter. Options are the import's parameters."""
        request = _book_request(source)
        if request is None and isinstance(source, str | os.PathLike):
            query = _import_query(options | {"name": name})
            summary = self._connection.send("POST", "/v1/books/import", None, query, _read(source, *more))
        else:
            options.pop("snapshots", None)  # a request has no prices to make any from
            request = (request or {}) | _popped(options, "currency") | ({"name": name} if name else {})
            if more or any(value is not None for value in options.values()):
                raise ValueError("positions in JSON stand alone, with no other file or option but name and currency")
            summary = self.request("POST", "/v1/books", request)
        return Book(self, self._connection, summary["id"], summary)

    def trade(self, reference: str, request: Mapping[str, Any]) -> Book:
        """Send `positions`, `events` and `cancel` to a book, by its id or as `latest:` and a name.

        Returns the new book, whose `summary` has only the positions that were added or exercised.
        """
        summary = self.request("POST", f"/v1/books/{quote(reference, safe=':')}/trades", request)
        return Book(self, self._connection, summary["id"], summary)

    def get_book(self, reference: str) -> Book:
        """Look up a stored book by its id, or as `latest:` and a name."""
        summary = self.request("GET", f"/v1/books/{quote(reference, safe=':')}")
        return Book(self, self._connection, summary["id"], summary)

    def panel(self, source: Mapping[str, ArrayLike] | File, **options: Any) -> Json:
        """Store a history of vols from columns or a file."""
        if isinstance(source, Mapping):
            return self.request("POST", "/v1/panels", source, **options)
        return self._connection.send("POST", "/v1/panels", None, _import_query(options), _read(source))

    def simulate(self, assets: Mapping[str, Snapshot | str], instruments: Instruments, **fields: Any) -> Json:
        """Price by Monte Carlo on several snapshots, keyed by the scripts' asset names, and wait for the result."""
        ids = {name: each.id if isinstance(each, Snapshot) else each for name, each in assets.items()}
        return self.start("simulations", assets=ids, instruments=instruments, **fields).wait()

    def expand(self, instruments: Instruments, **fields: Any) -> list[Json]:
        """The script that each named contract stands for."""
        return self.request("POST", "/v1/scripts/expand", {"instruments": instruments, **fields})["scripts"]

    def start(self, route: str, **fields: Any) -> Job:
        """Start a job at a route such as `simulations` or `factor-models`."""
        return Job(self._connection, self.request("POST", f"/v1/{route}", fields))

    def job(self, job_id: str) -> Job:
        """Look up a job by its id, or as `latest`."""
        return Job(self._connection, self.request("GET", f"/v1/jobs/{quote(job_id, safe='')}"))


def _request_in(file: File) -> Json | None:
    """The snapshot request in a JSON file, or None if it is a vendor's chain, which is for the service to read."""
    try:
        document = json.loads(Path(file).read_bytes())
    except ValueError:
        return None
    if not isinstance(document, dict):
        return None
    quotes = document.get("quotes")
    has_own_quotes = isinstance(quotes, dict) and "type" in quotes
    is_flat = not any(isinstance(value, dict | list) for value in document.values())
    return document if has_own_quotes or is_flat or "discount_curve" in document else None


def _book_request(source: Instruments | File) -> Json | None:
    """The request for a list of positions or a JSON file of them, or None for a blotter."""
    if not isinstance(source, str | os.PathLike):
        return {"positions": source}
    try:
        document = json.loads(Path(source).read_bytes()) if Path(source).suffix.lower() == ".json" else None
    except ValueError:  # perhaps JSON Lines, which the service reads
        return None
    positions = document.get("positions") if isinstance(document, dict) else None
    is_a_request = isinstance(positions, list) and all(_is_a_position(each) for each in positions)
    return document if is_a_request else None


def _is_a_position(item: Any) -> bool:
    """Whether an item is in the service's own form, and not a broker's."""
    return isinstance(item, dict) and isinstance(item.get("instrument"), dict) and "type" in item["instrument"]


def _popped(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Take these options out, and return those that were given."""
    return {name: value for name in names if (value := options.pop(name, None)) is not None}


def _aside(latest: bool) -> dict[str, Any]:
    """The `latest` query parameter. The default is not sent, since an earlier server would refuse it."""
    return {} if latest else {"latest": False}


def _import_query(options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(columns := options.get("columns"), Mapping):
        return options | {"columns": ",".join(f"{meaning}:{header}" for meaning, header in columns.items())}
    return options


def _read(*files: File) -> list[tuple[str, bytes]]:
    return [(Path(each).name, Path(each).read_bytes()) for each in files]
