"""A Python client. It needs neither the engine nor the store."""

from app.client.connection import JobFailed, SkewdError
from app.client.resources import Client, Job, Snapshot

__all__ = ["Client", "Job", "JobFailed", "SkewdError", "Snapshot"]
