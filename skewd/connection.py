"""Requests, their retries, and their problems as exceptions."""

import json
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import httpx
import numpy as np

Json = dict[str, Any]
_PASSING = (429, 502, 503, 504)


class SkewdError(Exception):
    """A problem document, a row that could not be priced, or a service out of reach (code `unreachable`)."""

    def __init__(self, problem: Mapping[str, Any]) -> None:
        super().__init__(problem["detail"])
        self.code: str = problem["code"]
        self.detail: str = problem["detail"]
        self.status: int | None = problem.get("status")
        self.errors: list[Json] = problem.get("errors", [])
        self.data: Json = problem.get("data", {})


class JobFailed(SkewdError):
    """A job that failed or was cancelled."""


def plain(value: Any) -> Any:
    """The value with its arrays as lists and its dates as ISO text, ready for JSON."""
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype.kind in "fiub":
            return array.tolist()
        return plain(array.astype("M8[D]" if array.dtype.kind == "M" else object).tolist())
    return value.isoformat() if isinstance(value, date) else value


class Connection:
    """An HTTP connection that retries.

    Every request is safe to repeat: snapshots, panels and books are stored by content, and jobs and trades carry a key.
    """

    def __init__(self, http: httpx.Client, retries: int) -> None:
        self.http, self.retries = http, retries

    def send(
        self,
        method: str,
        path: str,
        body: Mapping[str, Any] | None = None,
        query: Mapping[str, Any] | None = None,
        files: Sequence[tuple[str, bytes]] = (),
    ) -> Json:
        """Send a request and return its JSON, retrying transient failures. Any other failure raises `SkewdError`."""
        headers, uploads = {"Idempotency-Key": uuid.uuid4().hex}, [("files", each) for each in files] or None
        given = _given(query or {})
        for attempt in range(self.retries + 1):
            _back_off(attempt)
            try:
                response = self.http.request(
                    method, path, json=plain(body), params=given, files=uploads, headers=headers
                )
            except httpx.TransportError as error:
                problem = self._unreachable(error)
                continue
            if response.is_success or (attempt and method == "DELETE" and response.status_code == 404):
                return response.json() if response.is_success and response.content else {}
            problem = _problem(response)
            if response.status_code not in _PASSING:
                break
        raise SkewdError(problem)

    def events(self, path: str, query: Mapping[str, Any]) -> Iterator[Json]:
        """The data of each server-sent event, up to any `limit`. A stream that is cut is opened again."""
        count, attempt = 0, 0
        while True:
            _back_off(attempt)
            try:
                for event in self._stream(path, query):
                    yield event
                    count, attempt = count + 1, 0
                    if count == query.get("limit"):
                        return
                failure = SkewdError(self._unreachable("the stream ended"))
            except httpx.TransportError as error:
                failure = SkewdError(self._unreachable(error))
            except SkewdError as error:
                if error.status not in _PASSING:
                    raise
                failure = error
            if (attempt := attempt + 1) > self.retries:
                raise failure

    def _stream(self, path: str, query: Mapping[str, Any]) -> Iterator[Json]:
        with self.http.stream("GET", path, params=_given(query)) as response:
            if not response.is_success:
                response.read()
                raise SkewdError(_problem(response))
            lines = response.iter_lines()
            for line in lines:
                if line == "event: problem":
                    raise SkewdError(json.loads(next(lines).removeprefix("data:")))
                if line.startswith("data:"):
                    yield json.loads(line.removeprefix("data:"))

    def _unreachable(self, why: object) -> Json:
        return {"code": "unreachable", "detail": f"no answer from {self.http.base_url}: {why}"}


def _given(query: Mapping[str, Any]) -> Json:
    return {name: plain(value) for name, value in query.items() if value is not None}


def _back_off(attempt: int) -> None:
    time.sleep(min(0.25 * (2**attempt - 1), 5))


def _problem(response: httpx.Response) -> Json:
    if response.headers.get("content-type") == "application/problem+json":
        return response.json()
    return {"code": "http", "status": response.status_code, "detail": f"{response.url} answered {response.status_code}"}
