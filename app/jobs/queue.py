"""The Celery queue. A message is a bell: it says that a job has a part due, and carries nothing else.

A job has one live bell, which each worker rings again as it takes a part. So a job spreads over
every idle worker, and jobs take turns part by part. A lost bell is rung again by the workers' sweep.
"""

import logging
import ssl
from urllib.parse import parse_qs, urlsplit

from celery import Celery
from kombu.exceptions import KombuError
from redis import RedisError

from app.store.jobs import QUEUE

TASK = "skewd.part"
_TRANSPORT = {
    "socket_timeout": 5,
    "socket_connect_timeout": 2,
    "socket_keepalive": True,
    "max_retries": 0,
    # An acknowledgement kept in Redis fails while that is away, and its worker then never takes another message.
    "ack_emulation": False,
}
_log = logging.getLogger(__name__)


def celery_app(url: str) -> Celery:
    parts = urlsplit(url)
    query = {name: values[-1] for name, values in parse_qs(parts.query).items()}
    broker = url.split("?")[0]
    tls: dict[str, object] | None = None
    if parts.scheme == "unix":
        broker = f"redis+socket://{parts.netloc}{parts.path}?virtual_host={query.get('db', 0)}"
    elif parts.scheme == "rediss":
        check = {"none": ssl.CERT_NONE, "optional": ssl.CERT_OPTIONAL}.get(
            query.get("ssl_cert_reqs", ""), ssl.CERT_REQUIRED
        )
        files: dict[str, object] = {
            name: query[name] for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile") if name in query
        }
        tls = {"ssl_cert_reqs": check, **files}
    app = Celery("skewd", broker=broker, set_as_current=False)
    app.conf.update(
        accept_content=["json"],
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        broker_transport_options=_TRANSPORT,
        broker_use_ssl=tls,
        task_acks_late=True,
        task_default_queue=QUEUE,
        task_ignore_result=True,
        worker_cancel_long_running_tasks_on_connection_loss=False,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_prefetch_multiplier=1,
    )
    return app


def ring(app: Celery, job_id: str, bell: int) -> None:
    try:
        app.send_task(TASK, (job_id, bell), retry=False)
    except (KombuError, RedisError, OSError) as error:
        _log.warning(
            "the queue did not take a message for job %s (%s); the sweep will send it",
            job_id,
            type(error).__name__,
        )
