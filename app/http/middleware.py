"""What every request passes: an id, the checks of who is asking, and its line in the log and the metrics."""

import hashlib
import hmac
import re
import secrets
import time
from functools import lru_cache
from typing import Any
from urllib.parse import urlsplit

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import logs, metrics
from app.http.responses import problem_answer
from app.problems import Problem
from app.settings import Settings, is_loopback

_USABLE_ID = re.compile(rb"[\w.:-]{1,100}")
HEAD_ONLY = "skewd.head_only"
"""The scope key that marks a HEAD request, which is routed as a GET."""
_METHODS = ("GET", "HEAD", "OPTIONS", "POST", "DELETE")


def needs_key(path: str) -> bool:
    """Whether a path needs an API key, where keys are set."""
    return path.startswith(("/v1", "/metrics"))


@lru_cache(maxsize=64)
def _is_local(host: bytes) -> bool:
    try:
        return is_loopback(urlsplit("//" + host.decode()).hostname or "")
    except ValueError:
        return False


class Guard:
    """Middleware for access control.

    With keys, /v1 and /metrics need one. Without, only programs and pages of this machine are served.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app, self.is_open = app, settings.allow_unauthenticated
        self.keys = [hashlib.sha256(key.get_secret_value().encode()).digest() for key in settings.api_keys]
        self.origins = {origin.encode() for origin in settings.cors_origins}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        problem = self._refusal(scope) if scope["type"] == "http" else None
        await (problem_answer(problem) if problem else self.app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Problem | None:
        headers = dict(scope["headers"])
        if self.keys:
            scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
            given = hashlib.sha256(key.strip()).digest()
            matches = sum(hmac.compare_digest(given, each) for each in self.keys)
            if needs_key(scope["path"]) and not (matches and scheme.lower() == b"bearer"):
                return Problem(401, "unauthorized", "send a valid API key as Authorization: Bearer KEY")
            return None
        host, origin = headers.get(b"host", b""), headers.get(b"origin")
        if not self.is_open and b"host" in headers and not _is_local(host):  # a probe may send none; a page must
            return Problem(
                400, "unknown_host", "without SKEWD_API_KEYS, the Host header must name this machine's loopback"
            )
        foreign = origin and origin.partition(b"://")[2] != host and not self.origins & {origin, b"*"}
        if foreign and scope["method"] not in _METHODS[:3]:
            return Problem(403, "unknown_origin", "a page of another origin must be listed in SKEWD_CORS_ORIGINS")
        return None


class Recorder:
    """Middleware that gives each request an id, marks its connection as busy, and logs and times it."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self.app, self.logged = app, settings.access_log
        self.prefix, self.count = secrets.token_hex(6), 0

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        method = scope["method"] if scope["method"] in _METHODS else "other"
        if method == "HEAD":  # the server drops the body
            scope = {**scope, "method": "GET", HEAD_ONLY: True}
        began = time.perf_counter()
        status = 500
        self.count += 1
        request_id = f"{self.prefix}-{self.count}"
        for name, value in scope["headers"]:
            if name == b"x-request-id" and _USABLE_ID.fullmatch(value):
                request_id = value.decode()
        logs.REQUEST_ID.set(request_id)

        def sending(message: Message) -> Any:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message["headers"], (b"x-request-id", request_id.encode())]
            return send(message)

        connections, connection = scope["app"].state.service.connections, scope["state"]["connection"]
        connections.begin_request(connection)
        try:
            await self.app(scope, receive, sending)
        finally:
            connections.end_request(connection)
            seconds = time.perf_counter() - began
            metrics.latency(method, scope.get("skewd.route", "other"), status).observe(seconds)
            if self.logged:
                fields = {"request_id": request_id, "method": method, "path": scope["path"][:300], "status": status}
                logs.write("info", "request", fields | {"seconds": round(seconds, 6)})
