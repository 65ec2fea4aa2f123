"""Prometheus metrics. Several API processes share theirs through files; those of jobs come from the store."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

_REQUESTS = Histogram("skewd_request_seconds", "Time to answer.", ("method", "route", "status"), buckets=_SECONDS)
CACHE = Counter("skewd_market_cache", "Where a market was found: memory, redis, or miss.", ("source",))
_BUILDS = Counter("skewd_builds", "Markets built.")
_BUILD_SECONDS = Histogram("skewd_build_seconds", "Time to build a market.", buckets=_SECONDS)


@cache
def latency(method: str, route: str, status: int) -> Histogram:
    """The histogram of response times, in seconds, for one method, route and status."""
    return _REQUESTS.labels(method, route, status)


def count_builds(seconds: Iterable[float]) -> None:
    """Record market builds, given the seconds that each took."""
    for each in seconds:
        _BUILDS.inc()
        _BUILD_SECONDS.observe(each)


@dataclass
class StoreState:
    """The store's state, as a Prometheus collector. `ended` counts jobs by "type status"."""

    up: bool = False
    workers: int = 0
    unfinished: int = 0
    ended: dict[str, int] | None = None

    def collect(self) -> Iterator[Metric]:
        """The store's metrics. Those of workers and jobs are left out if the store did not answer."""
        yield GaugeMetricFamily("skewd_store_up", "Whether the store answers.", self.up)
        if self.ended is not None:
            yield GaugeMetricFamily("skewd_workers", "Job processes on the store.", self.workers)
            yield GaugeMetricFamily("skewd_queue_depth", "Jobs queued or running.", self.unfinished)
            jobs = CounterMetricFamily("skewd_jobs", "Jobs that have ended.", labels=("type", "status"))
            for name, count in self.ended.items():
                jobs.add_metric(name.split(), count)
            yield jobs


def exposition(store: StoreState) -> bytes:
    """All metrics, in the Prometheus text format."""
    registry = REGISTRY
    if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
        registry = CollectorRegistry()
        MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    return generate_latest(registry) + generate_latest(store)
