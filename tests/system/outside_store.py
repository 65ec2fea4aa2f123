"""A Redis of the test's own, with a password, behind TLS."""

import asyncio
import ssl
import subprocess
import threading
from contextlib import suppress

import redis
import trustme

from app.runtime.embedded import server_binary, socket_path
from tests.support import eventually, free_port

PASSWORD = "store-password-7f3a"


class OutsideStore:
    def __init__(self, folder):
        self.folder, self.port, tls_port, authority = folder, free_port(), free_port(), trustme.CA()
        self.socket = socket_path(folder)
        authority.cert_pem.write_to_path(folder / "ca.pem")
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert("127.0.0.1").configure_cert(context)
        self.loop = asyncio.new_event_loop()
        self.relay = self.loop.run_until_complete(asyncio.start_server(self._relay, "127.0.0.1", tls_port, ssl=context))
        threading.Thread(target=self.loop.run_forever, daemon=True).start()
        self.url = f"rediss://:{PASSWORD}@127.0.0.1:{tls_port}/0?ssl_ca_certs={folder / 'ca.pem'}"
        self.urls = {
            "tls": self.url,
            "password": f"redis://:{PASSWORD}@127.0.0.1:{self.port}/0",
            "query": f"redis://127.0.0.1:{self.port}?password={PASSWORD}",
            "socket": f"unix://{self.socket}?password={PASSWORD}",
        }
        self.dropping, self.dropped = None, threading.Event()
        """The next answer through the relay that holds these bytes is lost, with its connection."""
        self.delay = 0.0
        """Seconds for which the relay holds back each answer."""
        self.mutes_subscriptions = False
        """Whether the relay silently drops what the store publishes."""
        self.redis = redis.Redis("127.0.0.1", self.port, password=PASSWORD, retry=None)
        self.start()

    def start(self):
        options = f"--bind 127.0.0.1 --port {self.port} --requirepass {PASSWORD} --appendonly yes --appendfsync always"
        self.process = subprocess.Popen(
            [server_binary(), *options.split(), "--unixsocket", self.socket], cwd=self.folder, stdout=subprocess.DEVNULL
        )
        eventually(self._answers)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        with suppress(redis.RedisError):
            return self.redis.ping()

    async def _relay(self, reader, writer):
        async def pump(source, sink):
            with suppress(OSError):
                while data := await source.read(65536):
                    if sink is writer and self.dropping and self.dropping in data:
                        self.dropping = None
                        self.dropped.set()
                        break
                    if sink is writer and self.mutes_subscriptions and b"\r\nmessage\r\n" in data:
                        continue
                    if sink is writer and self.delay:
                        await asyncio.sleep(self.delay)
                    sink.write(data)
            sink.close()

        try:
            back, forth = await asyncio.open_connection("127.0.0.1", self.port)
        except OSError:
            writer.close()
        else:
            await asyncio.gather(pump(reader, forth), pump(back, writer))
