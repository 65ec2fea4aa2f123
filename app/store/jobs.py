"""Stores each job's record in Redis. `steps.py` records what happens to a job while it runs.

    skewd:job:<id>              hash of format, type, request, status, progress, result, error, ...
    skewd:job:<id>:parts        the finished parts' results, by number
    skewd:job:<id>:steps        who took each step, and what follows it
    skewd:jobs                  every id, scored by the order of posting
    skewd:jobs:active           the ids of jobs that have not ended
    skewd:jobs:ended            counts by type and status
    skewd:idempotency:<digest>  the job that an Idempotency-Key made

The queue does not share our transactions. So a job is first a draft that expires, then its first step is sent, and
then it is accepted, by its sender or by a worker. Every change is one script, so a job ends exactly once.

A job that is `passing` values a book for a stream. It is in no list, and its record expires unless a reader renews
it. So the work stops when its last reader leaves. A part or a result is JSON, compressed unless it is short.
"""

import hashlib
from typing import Any, NamedTuple

import orjson
import zstandard

from app import limits
from app.problems import Problem
from app.schemas.common import Json
from app.settings import Settings
from app.store.connection import FORMAT, Redis, check_format, dumps, now, packed
from app.store.room import require_room_for_a_job, with_room

ACTIVE = "skewd:jobs:active"
_ALL, _ENDED = "skewd:jobs", "skewd:jobs:ended"
_SUMMARY = ("type", "status", "progress", "created_at", "compute_seconds", "error")
_DRAFT_SECONDS = 60
_LEASE_SECONDS = 3  # how long a passing job lives on with no reader
_LEAST_COMPRESSED = 1024  # bytes

_PRELUDE = f"""
local id = ARGV[1]
local job = 'skewd:job:' .. id
local parts, steps = job .. ':parts', job .. ':steps'
local function number(field) return tonumber(redis.call('HGET', job, field) or 0) end
local function active()
  if number('passing') == 0 then return redis.call('SISMEMBER', '{ACTIVE}', id) == 1 end
  local status = redis.call('HGET', job, 'status')
  return status == 'queued' or status == 'running'
end
local function accept()
  if redis.call('HGET', job, 'status') ~= 'draft' then return end
  redis.call('HSET', job, 'status', 'queued')
  if number('passing') > 0 then return redis.call('EXPIRE', job, {_LEASE_SECONDS}) end
  redis.call('PERSIST', job)
  redis.call('SADD', '{ACTIVE}', id)
  for _, oldest in ipairs(redis.call('ZRANGE', '{_ALL}', 0, 20)) do
    if redis.call('EXISTS', 'skewd:job:' .. oldest) == 0 then redis.call('ZREM', '{_ALL}', oldest) end
  end
  redis.call('ZADD', '{_ALL}', redis.call('INCR', 'skewd:order'), id)
end
"""
_DRAFT = f"""
local slot, digest, depth = unpack(ARGV, 2, 4)
if slot ~= '' then
  local before = redis.call('HMGET', slot, 'id', 'request')
  if before[1] and redis.call('EXISTS', 'skewd:job:' .. before[1]) == 1 then
    return {{before[2] == digest and 'known' or 'conflict', before[1]}}
  end
end
if redis.call('EXISTS', job) == 1 then return {{'known', id}} end
if not ARGV[5] then return {{'unknown', id}} end
if depth ~= '' and redis.call('SCARD', '{ACTIVE}') >= tonumber(depth) then return {{'full', id}} end
redis.call('DEL', parts, steps)
redis.call('HSET', job, 'status', 'draft', 'progress', 0, 'compute_seconds', 0, unpack(ARGV, 5))
redis.call('EXPIRE', job, {_DRAFT_SECONDS})
if slot ~= '' then
  redis.call('HSET', slot, 'id', id, 'request', digest)
  redis.call('EXPIRE', slot, 86400)
end
return {{'known', id}}
"""
_END = f"""
local status, outcome, seconds, retention = unpack(ARGV, 2, 5)
if not active() then return end
redis.call('SREM', '{ACTIVE}', id)
redis.call('DEL', parts, steps)
redis.call('HSET', job, 'status', status)
if status == 'succeeded' then
  redis.call('HSET', job, 'result', outcome, 'progress', 1)
  redis.call('HDEL', job, 'estimate')
elseif status == 'failed' then redis.call('HSET', job, 'error', outcome) end
redis.call('HINCRBYFLOAT', job, 'compute_seconds', seconds)
redis.call('HINCRBY', '{_ENDED}', redis.call('HGET', job, 'type') .. ' ' .. status, 1)
if number('passing') > 0 then retention = number('passing') end
if retention ~= '0' then redis.call('EXPIRE', job, retention) end
"""
_RENEW = f"if number('passing') > 0 and active() then redis.call('EXPIRE', job, {_LEASE_SECONDS}) end"


class Submission(NamedTuple):
    """What tells one submission from another."""

    id: str
    """The id that the job gets if it is new. A request that is stopped and run again has the same id."""
    kind: str
    sent: bytes
    key: str | None
    """The Idempotency-Key."""


def _key(job_id: str) -> str:
    return f"skewd:job:{job_id}"


def _decompressed(stored: bytes) -> bytes:
    """Stored JSON, decompressed if need be. No JSON begins as a zstandard frame does."""
    return zstandard.decompress(stored) if stored.startswith(zstandard.FRAME_HEADER) else stored


class Jobs:
    """The store of jobs: their requests, statuses, parts and results."""

    def __init__(self, redis: Redis, settings: Settings) -> None:
        self.redis, self.depth = redis, settings.queue_depth
        self.retention = round(settings.job_retention_days * 86_400)
        self._scripts: dict[str, Any] = {}

    def run(self, script: str, job_id: str, *arguments: object) -> Any:
        """Run a Lua script on one job, atomically, with the definitions of `_PRELUDE` in scope."""
        if script not in self._scripts:
            self._scripts[script] = self.redis.register_script(_PRELUDE + script)
        return with_room(self.redis, lambda: self._scripts[script]([], (job_id, *arguments)))

    def known(self, submission: Submission) -> str | None:
        """The id of the job that this submission has made before, if any."""
        return self._draft(submission)

    def draft(self, submission: Submission, request: bytes, passing: int = 0) -> str:
        """The id of a new draft, unless the submission has made a job in the meantime.

        A job that is `passing` is in no list, and is kept only so many seconds after it ends.
        """
        fields = ("format", FORMAT, "type", submission.kind, "request", request, "created_at", now())
        if passing:
            return self._draft(submission, *fields, "passing", passing, is_counted=False) or submission.id
        require_room_for_a_job(self.redis, len(request))
        return self._draft(submission, *fields) or submission.id

    def renew(self, job_id: str) -> None:
        """Say that a passing job still has a reader."""
        self.run(_RENEW, job_id)

    def is_draft(self, job_id: str) -> bool:
        """Whether the job is recorded but not yet accepted."""
        return self.redis.hget(_key(job_id), "status") == b"draft"

    def accept(self, job_id: str) -> None:
        """Turn a draft into a queued job. Any other job is left as it is."""
        self.run("accept()", job_id)

    def _draft(self, submission: Submission, *fields: object, is_counted: bool = True) -> str | None:
        key = submission.key
        digest = hashlib.sha256(submission.kind.encode() + submission.sent).hexdigest()
        slot = "" if key is None else f"skewd:idempotency:{hashlib.sha256(key.encode()).hexdigest()}"
        outcome, job_id = self.run(_DRAFT, submission.id, slot, digest, self.depth if is_counted else "", *fields)
        if outcome == b"full":
            detail = f"the queue holds its limit of {self.depth} unfinished jobs; try again shortly"
            raise Problem(429, "queue_full", detail)
        if outcome == b"conflict":
            detail = "this Idempotency-Key was used for a different request; use a new key"
            raise Problem(422, "invalid", detail, [(["Idempotency-Key"], detail)])
        return job_id.decode() if outcome == b"known" else None

    def get(self, job_id: str, with_result: bool = True) -> Json:
        """A job as the API shows it."""
        names = (*_SUMMARY, "estimate", "result") if with_result else (*_SUMMARY, "estimate")
        is_well_formed = len(job_id) == 32 and job_id.isascii() and job_id.isalnum()
        stored_format, *values = self.redis.hmget(_key(job_id), "format", *names) if is_well_formed else [None]
        if stored_format is None:
            raise Problem.not_found("job", job_id)
        check_format(stored_format, "job")
        return self._document(job_id, dict(zip(names, values, strict=True)))

    def resolve(self, reference: str) -> str:
        """The id of the newest job for `latest`, or else the reference itself."""
        newest = self.redis.zrange(_ALL, -1, -1) if reference == "latest" else None
        return newest[0].decode() if newest else reference

    def page(self, offset: int, limit: int) -> tuple[list[Json], int]:
        """One page of jobs without their results, newest first, and how many there are in all."""
        ids = [job_id.decode() for job_id in self.redis.zrevrange(_ALL, offset, offset + limit - 1)]
        pipeline = self.redis.pipeline(transaction=False)
        for job_id in ids:
            pipeline.hmget(_key(job_id), *_SUMMARY)
        *rows, total = pipeline.zcard(_ALL).execute()
        stored = ((job_id, dict(zip(_SUMMARY, row, strict=True))) for job_id, row in zip(ids, rows, strict=True))
        return [self._document(job_id, fields) for job_id, fields in stored if fields["type"]], total

    @staticmethod
    def _document(job_id: str, stored: dict[str, Any]) -> Json:
        document: Json = {"id": job_id} | {name: stored[name].decode() for name in ("type", "status", "created_at")}
        document |= {name: float(stored[name]) for name in ("progress", "compute_seconds")}
        return document | {
            name: orjson.Fragment(_decompressed(stored[name])) if stored.get(name) else None
            for name in ("estimate", "result", "error")
        }

    def request(self, job_id: str) -> tuple[str, bytes]:
        """A job's type, and its request as JSON."""
        kind, request = self.redis.hmget(_key(job_id), "type", "request")
        if kind is None:
            raise Problem.not_found("job", job_id)
        return kind.decode(), request

    def result(self, job_id: str) -> Json:
        """A job's result, parsed."""
        return orjson.loads(dumps(self.get(job_id)["result"]))

    def parts(self, job_id: str) -> dict[int, Json]:
        """The results of a job's finished parts, in order of part number."""
        stored = self.redis.hgetall(f"{_key(job_id)}:parts")
        return dict(sorted((int(number), orjson.loads(_decompressed(part))) for number, part in stored.items()))

    def end(self, job_id: str, status: str, outcome: Json | None = None, seconds: float = 0.0) -> None:
        """End an unfinished job with a status and its result or error, adding `seconds` to its compute time."""
        stored = self.encoded(job_id, outcome) if status == "succeeded" else dumps(outcome)
        self.run(_END, job_id, status, stored, f"{seconds:.6f}", self.retention)

    def encoded(self, job_id: str, result: Json | None) -> bytes:
        """A result or a part as it is stored. One that is too large, or has no room, is refused."""
        text = dumps(result)
        if len(text) < _LEAST_COMPRESSED:
            return text
        if len(text) > limits.RESULT_BYTES:
            detail = (
                f"the result is larger than the limit of {limits.RESULT_BYTES // 2**20} MiB; ask for less at a time"
            )
            raise Problem(422, "limit", detail)
        compressed = packed(text, level=1)
        if not self.redis.hexists(_key(job_id), "passing"):
            require_room_for_a_job(self.redis, len(compressed))
        return compressed

    def delete(self, job_id: str) -> None:
        """Delete a job, cancelling it first if it has not ended."""
        self.end(job_id, "cancelled")
        self.run(f"redis.call('DEL', job); redis.call('ZREM', '{_ALL}', id)", job_id)

    def of_format_1(self) -> list[str]:
        """The ids of unfinished jobs in format 1, which have no steps and so are unknown to the queue."""
        active = [each.decode() for each in self.redis.smembers(ACTIVE)]
        return [job_id for job_id in active if self.redis.hget(_key(job_id), "format") == b"1"]

    def counts(self) -> tuple[int, dict[str, int]]:
        """The number of unfinished jobs, and the numbers of ended ones by "type status"."""
        return self.redis.scard(ACTIVE), {
            name.decode(): int(count) for name, count in self.redis.hgetall(_ENDED).items()
        }
