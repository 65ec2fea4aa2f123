"""An alias of the Python client. `import skewd` gives the same objects."""

from skewd import Book, Client, Job, JobFailed, SkewdError, Snapshot

__all__ = ["Book", "Client", "Job", "JobFailed", "SkewdError", "Snapshot"]
