"""Jobs. All of their state is here; the queue only tells workers to come and look.

    skewd:job:<id>              hash of format, type, request, status, progress, result, error, ...
    skewd:job:<id>:parts        the finished parts' results, by number
    skewd:job:<id>:leases       the parts being worked on, scored by when their lease ends
    skewd:jobs                  every id, scored by the order of posting
    skewd:jobs:active           the ids of jobs that have not ended
    skewd:jobs:ended            counts by type and status
    skewd:idempotency:<digest>  the job that an Idempotency-Key made
    skewd:workers               job processes, scored by when they were last seen

A job is cut into numbered parts, and one more, the conclusion, that is due when all are done. Every
change is one script, so a job ends exactly once whoever dies when.
"""

import hashlib
import uuid
from typing import Any, NamedTuple

import orjson

from app.problems import Problem
from app.schemas.common import Json
from app.settings import Settings
from app.store.connection import FORMAT, Redis, check_format, now

ACTIVE = "skewd:jobs:active"
QUEUE = "skewd:queue"
CONCLUSION = -1
LEASE_SECONDS = 5
_ALL, _ENDED, _WORKERS = "skewd:jobs", "skewd:jobs:ended", "skewd:workers"
_SUMMARY = ("type", "status", "progress", "created_at", "compute_seconds", "error")

_PRELUDE = f"""
local id = ARGV[1]
local job = 'skewd:job:' .. id
local parts, leases = job .. ':parts', job .. ':leases'
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local function number(field) return tonumber(redis.call('HGET', job, field) or 0) end
local function active() return redis.call('SISMEMBER', '{ACTIVE}', id) == 1 end
local function due()
  local lapsed = redis.call('ZRANGEBYSCORE', leases, '-inf', now, 'LIMIT', 0, 1)[1]
  if lapsed then return tonumber(lapsed) end
  if number('next') < number('wanted') then return number('next') end
  if redis.call('HLEN', parts) == number('wanted') and redis.call('ZCARD', leases) == 0 then return {CONCLUSION} end
end
local function ring()
  redis.call('HSET', job, 'rung_at', now)
  return redis.call('HINCRBY', job, 'bell', 1)
end
local function advance(share)
  local progress = math.min((redis.call('HLEN', parts) + share) / math.max(number('expected'), 1), 0.99)
  if progress > number('progress') then redis.call('HSET', job, 'progress', progress) end
end
"""
_SUBMIT = f"""
if ARGV[2] ~= '' then
  local before = redis.call('HMGET', ARGV[2], 'id', 'request')
  if before[1] and redis.call('EXISTS', 'skewd:job:' .. before[1]) == 1 then
    return {{before[2] == ARGV[3] and 'known' or 'conflict', before[1]}}
  end
end
if redis.call('EXISTS', job) == 1 then return {{'new', id}} end
if redis.call('SCARD', '{ACTIVE}') >= tonumber(ARGV[4]) then return {{'full', id}} end
redis.call('HSET', job, 'status', 'queued', 'progress', 0, 'compute_seconds', 0, unpack(ARGV, 5))
redis.call('SADD', '{ACTIVE}', id)
redis.call('ZADD', '{_ALL}', redis.call('INCR', 'skewd:order'), id)
ring()
if ARGV[2] ~= '' then
  redis.call('HSET', ARGV[2], 'id', id, 'request', ARGV[3])
  redis.call('EXPIRE', ARGV[2], 86400)
end
return {{'new', id}}
"""
_CLAIM = f"""
local part = active() and due()
if not part then return false end
if part == number('next') then redis.call('HINCRBY', job, 'next', 1) end
local tries = redis.call('ZADD', leases, now + {LEASE_SECONDS}, part) == 1 and 1
  or 1 + redis.call('HINCRBY', leases .. ':lapsed', part, 1)
redis.call('HSET', job, 'status', 'running')
return {{part, tries, due() and tonumber(ARGV[2]) == number('bell') and ring() or 0}}
"""
_RENEW = f"""
if not active() then return false end
redis.call('ZADD', leases, 'XX', now + {LEASE_SECONDS}, ARGV[2])
advance(tonumber(ARGV[3]))
return redis.call('HGET', job, 'compute_seconds')
"""
_COMPLETE = """
if not active() then return 0 end
if redis.call('HSETNX', parts, ARGV[2], ARGV[3]) == 1 then
  redis.call('HINCRBYFLOAT', job, 'compute_seconds', ARGV[4])
end
redis.call('ZREM', leases, ARGV[2])
advance(0)
local done = redis.call('HLEN', parts)
if done == number('wanted') then return 2 end
if now < number('previewed_at') + math.max(0.2, done / 1000) then return 0 end
redis.call('HSET', job, 'previewed_at', now)
return 1
"""
_EXTEND = f"""
if not active() or tonumber(ARGV[2]) <= number('wanted') then return 0 end
redis.call('ZREM', leases, {CONCLUSION})
redis.call('HSET', job, 'wanted', ARGV[2], 'expected', math.max(number('expected'), tonumber(ARGV[2])))
return ring()
"""
_PREVIEW = "if active() then redis.call('HSET', job, 'estimate', ARGV[2]) end"
_RELEASE = """
if not active() then return 0 end
redis.call('ZADD', leases, 'XX', 0, ARGV[2])
redis.call('HINCRBY', leases .. ':lapsed', ARGV[2], -1)
"""
_END = f"""
if redis.call('SREM', '{ACTIVE}', id) == 0 then return 0 end
redis.call('DEL', parts, leases, leases .. ':lapsed')
redis.call('HSET', job, 'status', ARGV[2])
if ARGV[2] == 'succeeded' then
  redis.call('HSET', job, 'result', ARGV[3], 'progress', 1)
  redis.call('HDEL', job, 'estimate')
elseif ARGV[2] == 'failed' then redis.call('HSET', job, 'error', ARGV[3]) end
redis.call('HINCRBYFLOAT', job, 'compute_seconds', ARGV[4])
redis.call('HINCRBY', '{_ENDED}', redis.call('HGET', job, 'type') .. ' ' .. ARGV[2], 1)
if ARGV[5] ~= '0' then redis.call('EXPIRE', job, ARGV[5]) end
return 1
"""
_NUDGE = f"""
if redis.call('EXISTS', job) == 0 then redis.call('SREM', '{ACTIVE}', id) end
if not (active() and due()) then return 0 end
local silent = now - number('rung_at')
return (silent > 30 or (silent > 1 and redis.call('LLEN', '{QUEUE}') == 0)) and ring() or 0
"""
_BEAT = f"""
redis.call('ZREMRANGEBYSCORE', '{_WORKERS}', '-inf', now - {LEASE_SECONDS})
redis.call('ZADD', '{_WORKERS}', now, id)
for _, oldest in ipairs(redis.call('ZRANGE', '{_ALL}', 0, 20)) do
  if redis.call('EXISTS', 'skewd:job:' .. oldest) == 0 then redis.call('ZREM', '{_ALL}', oldest) end
end
"""
_ALIVE = f"return redis.call('ZRANGEBYSCORE', '{_WORKERS}', now - {LEASE_SECONDS}, '+inf')"


class Claim(NamedTuple):
    part: int
    tries: int
    bell: int
    """Not zero if more parts are due: the bell to ring for the next worker."""


def dumps(value: object) -> bytes:
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)


def _key(job_id: str) -> str:
    return f"skewd:job:{job_id}"


class Jobs:
    def __init__(self, redis: Redis, settings: Settings) -> None:
        self.redis, self.depth = redis, settings.queue_depth
        self.retention = round(settings.job_retention_days * 86_400)
        self._scripts: dict[str, Any] = {}

    def _run(self, script: str, *arguments: object) -> Any:
        if script not in self._scripts:
            self._scripts[script] = self.redis.register_script(_PRELUDE + script)
        return self._scripts[script]([], arguments)

    def submit(
        self, kind: str, request: bytes, parts: int, expected: int, key: str | None, sent: bytes
    ) -> tuple[str, bool]:
        """The job's id, and whether it is new. `key` is the Idempotency-Key, and `sent` what came with it."""
        slot = "" if key is None else f"skewd:idempotency:{hashlib.sha256(key.encode()).hexdigest()}"
        fields = (
            "format",
            FORMAT,
            "type",
            kind,
            "request",
            request,
            "created_at",
            now(),
            "wanted",
            parts,
            "expected",
            expected,
        )
        digest = hashlib.sha256(kind.encode() + sent).hexdigest()
        outcome, job_id = (
            each.decode() for each in self._run(_SUBMIT, uuid.uuid4().hex, slot, digest, self.depth, *fields)
        )
        if outcome == "full":
            raise Problem(
                429,
                "queue_full",
                f"the queue holds its limit of {self.depth} unfinished jobs; try again shortly",
            )
        if outcome == "conflict":
            detail = "this Idempotency-Key was used for a different request; use a new key"
            raise Problem(422, "invalid", detail, [(["Idempotency-Key"], detail)])
        return job_id, outcome == "new"

    def get(self, job_id: str, with_result: bool = True) -> Json:
        names = (*_SUMMARY, "estimate", "result") if with_result else _SUMMARY
        known = len(job_id) == 32 and job_id.isascii() and job_id.isalnum()
        stored_format, *values = self.redis.hmget(_key(job_id), "format", *names) if known else [None]
        if stored_format is None:
            raise Problem.not_found("job", job_id)
        check_format(stored_format, "job")
        return self._document(job_id, dict(zip(names, values, strict=True)))

    def resolve(self, reference: str) -> str:
        """The id itself, or for "latest" that of the job last posted."""
        found = self.redis.zrange(_ALL, -1, -1) if reference == "latest" else None
        return found[0].decode() if found else reference

    def page(self, offset: int, limit: int) -> tuple[list[Json], int]:
        ids = [each.decode() for each in self.redis.zrevrange(_ALL, offset, offset + limit - 1)]
        pipeline = self.redis.pipeline(transaction=False)
        for each in ids:
            pipeline.hmget(_key(each), *_SUMMARY)
        *rows, total = pipeline.zcard(_ALL).execute()
        stored = ((each, dict(zip(_SUMMARY, row, strict=True))) for each, row in zip(ids, rows, strict=True))
        return [self._document(each, fields) for each, fields in stored if fields["type"]], total

    @staticmethod
    def _document(job_id: str, stored: dict[str, Any]) -> Json:
        document: Json = {"id": job_id} | {name: stored[name].decode() for name in ("type", "status", "created_at")}
        document |= {name: float(stored[name]) for name in ("progress", "compute_seconds")}
        return document | {
            name: orjson.Fragment(stored[name]) if stored.get(name) else None
            for name in ("estimate", "result", "error")
        }

    def request(self, job_id: str) -> tuple[str, bytes]:
        kind, request = self.redis.hmget(_key(job_id), "type", "request")
        return kind.decode(), request

    def result(self, job_id: str) -> Json:
        return orjson.loads(dumps(self.get(job_id)["result"]))

    def parts(self, job_id: str) -> dict[int, Json]:
        stored = self.redis.hgetall(f"{_key(job_id)}:parts")
        return dict(sorted((int(number), orjson.loads(part)) for number, part in stored.items()))

    def claim(self, job_id: str, bell: int) -> Claim | None:
        found = self._run(_CLAIM, job_id, bell)
        return Claim(*found) if found else None

    def renew(self, job_id: str, part: int, share: float) -> float | None:
        """Extend a lease and report progress. The job's compute seconds, or None if it has ended."""
        seconds = self._run(_RENEW, job_id, part, share)
        return float(seconds) if seconds else None

    def release(self, job_id: str, part: int) -> None:
        """Give a part back, without its counting as a try."""
        self._run(_RELEASE, job_id, part)

    def complete(self, job_id: str, part: int, result: Json, seconds: float) -> tuple[bool, bool]:
        """Whether the conclusion is now due, and whether a fresh running estimate is."""
        outcome = self._run(_COMPLETE, job_id, part, dumps(result), f"{seconds:.6f}")
        return outcome == 2, outcome == 1

    def preview(self, job_id: str, estimate: Json) -> None:
        self._run(_PREVIEW, job_id, dumps(estimate))

    def extend(self, job_id: str, parts: int) -> int:
        """Ask for this many parts in all. Gives the bell to ring."""
        return self._run(_EXTEND, job_id, parts)

    def end(self, job_id: str, status: str, outcome: Json | None = None, seconds: float = 0.0) -> None:
        self._run(_END, job_id, status, dumps(outcome), f"{seconds:.6f}", self.retention)

    def neglected(self) -> list[tuple[str, int]]:
        """Jobs with a part due that no message in the queue is bringing a worker to, each with a new bell."""
        if not self.redis.set("skewd:jobs:swept", 1, nx=True, px=900):
            return []
        bells = ((each.decode(), self._run(_NUDGE, each)) for each in self.redis.smembers(ACTIVE))
        return [(job_id, bell) for job_id, bell in bells if bell]

    def beat(self, worker: str) -> None:
        self._run(_BEAT, worker)

    def workers(self) -> list[str]:
        return [each.decode() for each in self._run(_ALIVE, "")]

    def counts(self) -> tuple[int, dict[str, int]]:
        """Unfinished jobs, and ended ones by "type status"."""
        return self.redis.scard(ACTIVE), {
            name.decode(): int(count) for name, count in self.redis.hgetall(_ENDED).items()
        }
