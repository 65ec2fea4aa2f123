"""Records the steps of a running job.

A step from 0 up is a part. Step -1 - n is the join after n parts, which asks the work how many parts it wants in all,
and then opens more of them or concludes. A job begins with the join after none.

What follows a step is decided once and recorded, so a step that is delivered twice sends the same steps, or none.
"""

from typing import Any, NamedTuple

from app.schemas.common import Json
from app.store.connection import FORMAT, dumps
from app.store.jobs import Jobs

OPENING = -1

_HELPERS = """
accept()
if not active() then
  redis.call('DEL', parts, steps)  -- of a passing job that has expired
  return false
end
local step = ARGV[2]
local function take(window)
  local taken, done = {}, redis.call('HLEN', parts)
  while number('next') < math.min(number('wanted'), done + tonumber(window)) do
    taken[#taken + 1] = redis.call('HINCRBY', job, 'next', 1) - 1
  end
  return table.concat(taken, ' ')
end
local function advance(share)
  local progress = math.min((redis.call('HLEN', parts) + share) / math.max(number('expected'), 1), 0.99)
  if progress > number('progress') then redis.call('HSET', job, 'progress', progress) end
end
"""
_BEGIN = f"""
if number('format') == 1 then  -- its parts came from other code, and would not merge with new ones
  redis.call('DEL', parts, job .. ':leases', job .. ':leases:lapsed')
  redis.call('HDEL', job, 'next', 'wanted', 'expected', 'estimate', 'bell', 'rung_at')
  redis.call('HSET', job, 'format', {FORMAT}, 'compute_seconds', 0)
end
local following, holder = unpack(redis.call('HMGET', steps, step, 'by:' .. step))
if not following then
  redis.call('HSET', steps, 'by:' .. step, ARGV[3])
  redis.call('HSET', job, 'status', 'running')
end
return {{following or 'due', holder or ''}}
"""
_LOSE = "return redis.call('HINCRBY', steps, 'lost:' .. step, 1)"
_GIVE_BACK = "redis.call('HDEL', steps, 'by:' .. step)"
_REPORT = "advance(tonumber(ARGV[3])); return redis.call('HGET', job, 'compute_seconds')"
_COMPLETE = """
local result, seconds, window = unpack(ARGV, 3, 5)
if tonumber(step) >= number('next') then return false end  -- of an earlier passing job with this id
if redis.call('HSETNX', parts, step, result) == 1 then
  redis.call('HINCRBYFLOAT', job, 'compute_seconds', seconds)
  advance(0)
  local last = redis.call('HLEN', parts) == number('wanted')
  redis.call('HSET', steps, step, last and -1 - number('wanted') or take(window))
end
return redis.call('HGET', steps, step)
"""
_EXTEND = """
local wanted, expected, window = unpack(ARGV, 3, 5)
if tonumber(wanted) >= 0 and redis.call('HEXISTS', steps, step) == 0 then
  redis.call('HSET', job, 'wanted', wanted, 'expected', math.max(wanted, expected))
  redis.call('HSET', steps, step, take(window))
end
return redis.call('HGET', steps, step)
"""
_SENT = "redis.call('HSET', steps, step, '')"
_PREVIEW_DUE = """
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
if now < number('previewed_at') + math.max(0.2, redis.call('HLEN', parts) / 1000) then return false end
return redis.call('HSET', job, 'previewed_at', now) + 1
"""
_PREVIEW = "redis.call('HSET', job, 'estimate', ARGV[3])"


class Step(NamedTuple):
    """One unit of a job's work: a part if `number` is 0 or more, and otherwise a join."""

    job: str
    number: int

    @property
    def is_join(self) -> bool:
        """Whether this step is a join rather than a part."""
        return self.number < 0

    @property
    def parts_before(self) -> int:
        """The number of parts that this join follows."""
        return -1 - self.number


class Begun(NamedTuple):
    """The outcome of claiming a step."""

    following: list[Step] | None
    """The steps still to be sent, if this one is done or its job has ended. None if it must be run."""
    holder: str = ""
    """The process that took the step before, and did not finish it."""


class Steps:
    """Records the progress of jobs' steps.

    No method changes a job that has ended. A `window` is how many parts may be under way at once.
    """

    def __init__(self, jobs: Jobs) -> None:
        self.jobs = jobs

    def begin(self, step: Step, process: str) -> Begun:
        """Claim a step for a process, unless it is already done."""
        following, holder = self._run(_BEGIN, step, process) or (b"", b"")
        return Begun(None, holder.decode()) if following == b"due" else Begun(_listed(step, following))

    def lose(self, step: Step) -> int:
        """Count a process that died while running the step, and return the count."""
        return self._run(_LOSE, step) or 0

    def give_back(self, step: Step) -> None:
        """Release the claim on an unfinished step."""
        self._run(_GIVE_BACK, step)

    def report(self, step: Step, share: float) -> float | None:
        """Record the share of a step that is done. Returns the job's compute seconds, or None if it has ended."""
        seconds = self._run(_REPORT, step, share)
        return float(seconds) if seconds else None

    def complete(self, step: Step, result: Json, seconds: float, window: int) -> list[Step]:
        """Store a part's result and compute seconds, and return the steps to send next."""
        encoded = self.jobs.encoded(step.job, result)
        return _listed(step, self._run(_COMPLETE, step, encoded, f"{seconds:.6f}", window))

    def extend(self, step: Step, wanted: int, expected: int, window: int) -> list[Step]:
        """Record at a join how many parts the job wants and expects in all, and return the steps to send next."""
        return _listed(step, self._run(_EXTEND, step, wanted, expected, window))

    def mark_sent(self, step: Step) -> None:
        """Record that the steps which follow this one have been sent to the queue."""
        self._run(_SENT, step)

    def preview_is_due(self, step: Step) -> bool:
        """Whether this caller should update the running estimate.

        It is true for one caller in each interval, which grows with the number of parts to merge.
        """
        return bool(self._run(_PREVIEW_DUE, step))

    def preview(self, step: Step, estimate: Json) -> None:
        """Store the job's running estimate."""
        self._run(_PREVIEW, step, dumps(estimate))

    def _run(self, script: str, step: Step, *arguments: object) -> Any:
        return self.jobs.run(_HELPERS + script, *step, *arguments)


def _listed(step: Step, numbers: bytes | None) -> list[Step]:
    return [Step(step.job, int(number)) for number in (numbers or b"").split()]
