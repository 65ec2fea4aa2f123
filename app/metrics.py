"""Prometheus metrics of this process."""

from prometheus_client import Counter, Histogram

_SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)

REQUEST_SECONDS = Histogram("skewd_request_seconds", "Time to answer.", ("method", "route", "status"), buckets=_SECONDS)
CACHE = Counter("skewd_market_cache", "Where a market was found: memory, redis, or miss.", ("source",))
BUILDS = Counter("skewd_builds", "Markets built.")
BUILD_SECONDS = Histogram("skewd_build_seconds", "Time to build a market.", buckets=_SECONDS)
