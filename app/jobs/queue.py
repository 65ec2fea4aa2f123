"""The queue: Dramatiq on Redis. It owns delivery, heartbeats, and redelivery of what a dead process held."""

import logging
import os
import time
import uuid
from collections.abc import Callable

# Dramatiq reads these once, as it is imported.
os.environ["dramatiq_queue_prefetch"] = "1"  # noqa: SIM112  # a busy process holds no second step
os.environ["dramatiq_restart_delay"] = "500"  # noqa: SIM112  # milliseconds before it reconnects

import dramatiq
from dramatiq.brokers.redis import RedisBroker

from app.store.connection import Redis, connect
from app.store.room import with_room
from app.store.steps import Step

_NAMESPACE, _QUEUE, _ACTOR = "skewd:steps", "steps", "step"
_JOB_PROCESS = "job:"
_HEARTBEAT_MS = 5000  # must exceed the longest hold of the GIL plus the skew between the machines' clocks
_POLL_MS = 50
_BUSY_POLL_MS = 1000  # of the empty delay queue, which is the heartbeat of a process that is busy
_ALWAYS = 1_000_000  # in a million calls: how many look for dead processes
_ENQUEUE = "redis.call('HSET', KEYS[1], ARGV[1], ARGV[2]); redis.call('RPUSH', KEYS[2], ARGV[1])"


class _Broker(RedisBroker):
    process = ""

    def consume(self, queue_name: str, prefetch: int = 1, timeout: int = 5000) -> dramatiq.Consumer:
        """Connect under a new name each time, so that Dramatiq redelivers whatever the old name held.

        Otherwise a step whose fetch lost its answer is owned for good by a live process that never saw it.
        `broker_id` is not documented, so the version is pinned and a test drops such an answer.
        """
        if queue_name != _QUEUE:
            return super().consume(queue_name, prefetch, _BUSY_POLL_MS)
        self.broker_id = f"{_JOB_PROCESS}{self.process}:{uuid.uuid4().hex}"
        return super().consume(queue_name, prefetch, timeout)


class Queue:
    """The queue of job steps.

    Create one in each process, after any fork: processes that shared one would share a heartbeat.
    """

    def __init__(self, redis: Redis) -> None:
        self.redis, self._enqueue = redis, redis.register_script(_ENQUEUE)
        self._broker = _Broker(  # type: ignore[no-untyped-call]
            client=redis,
            namespace=_NAMESPACE,
            middleware=[],
            heartbeat_timeout=_HEARTBEAT_MS,
            maintenance_chance=_ALWAYS,
        )

    @classmethod
    def to_consume(cls, url: str) -> "Queue":
        """A queue for a job process.

        Its client never retries: a silently repeated fetch strands the step of the first.
        """
        return cls(connect(url, retries=0))

    def send(self, step: Step) -> None:
        """Put a step on the queue.

        Dramatiq's own `enqueue` gives the sender a heartbeat. When that lapses, the sender is taken for a dead worker,
        and KEYS is run over the whole store. So this writes the same two keys, and nothing else.
        """
        message_id = str(uuid.uuid4())
        message: dramatiq.Message[None] = dramatiq.Message(
            _QUEUE, _ACTOR, tuple(step), {}, {"redis_message_id": message_id}
        )
        keys = [f"{_NAMESPACE}:{_QUEUE}.msgs", f"{_NAMESPACE}:{_QUEUE}"]
        with_room(self.redis, lambda: self._enqueue(keys, [message_id, message.encode()]))

    def job_processes(self) -> set[str]:
        """The names of the job processes that have polled recently, and so can take a step."""
        since = time.time() * 1000 - _HEARTBEAT_MS
        names = [each.decode() for each in self.redis.zrangebyscore(f"{_NAMESPACE}:__heartbeats__", since, "+inf")]
        return {name.removeprefix(_JOB_PROCESS).rsplit(":", 1)[0] for name in names if name.startswith(_JOB_PROCESS)}

    def consume(self, process: str, take: Callable[[Step], None]) -> dramatiq.Worker:
        """Start taking steps, one at a time. A step is acknowledged when `take` returns, and dropped if it raises."""
        for name in (_QUEUE, f"{_QUEUE}.DQ"):  # they log a trace at each try to reconnect
            logging.getLogger(f"dramatiq.worker.ConsumerThread({name})").disabled = True
        self._broker.process = process
        actor = dramatiq.actor(actor_name=_ACTOR, queue_name=_QUEUE, broker=self._broker)
        actor(lambda job, number: take(Step(job, number)))
        worker = dramatiq.Worker(self._broker, worker_threads=1, worker_timeout=_POLL_MS)
        worker.start()
        return worker
