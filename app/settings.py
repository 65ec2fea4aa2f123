"""Configuration. Every setting is also a SKEWD_ variable."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qs, unquote, urlsplit

from pydantic import BeforeValidator, Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app import machine


def _split(value: object) -> object:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


CommaSeparated = BeforeValidator(_split)


def is_loopback(host: str) -> bool:
    """Whether a host is `localhost` or a loopback address."""
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


class Settings(BaseSettings):
    """The service's configuration, from flags and SKEWD_ variables."""

    model_config = SettingsConfigDict(env_prefix="SKEWD_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=1, le=65535)
    data_dir: Path = Path(".skewd")
    workers: int = Field(min(machine.cores(), 4), ge=0, le=256)
    redis_url: SecretStr | None = None
    api_processes: int = Field(1, ge=1, le=64)
    api_keys: Annotated[list[SecretStr], NoDecode, CommaSeparated] = Field(default_factory=list)
    allow_unauthenticated: bool = False
    cors_origins: Annotated[list[str], NoDecode, CommaSeparated] = Field(default_factory=list)
    access_log: bool = True
    request_seconds: float = Field(120, gt=0, le=86_400)
    request_memory_mib: int = Field(min(machine.memory_mib() // 3, 3072), ge=64)
    request_processes: int = Field(min(machine.cores(), 8), ge=1, le=64)
    connections: int = Field(10_000, ge=16, le=60_000)
    stall_seconds: float = Field(30, gt=0, le=3600)
    stale_seconds: float = Field(30, ge=0, le=86_400)
    store_memory_mib: int = Field(max(machine.memory_mib() // 4, 256), ge=0)
    cached_markets: int = Field(64, ge=1)
    queue_depth: int = Field(1000, ge=1)
    job_seconds: float = Field(3600, gt=0)
    job_retention_days: float = Field(30, ge=0)
    snapshot_retention_days: float = Field(0, ge=0)
    tick_retention_hours: float = Field(24, ge=0, le=10**6)
    worker_name: str = ""
    """A name that the supervisor sets, to tell its job processes apart from those of any other."""

    @property
    def store_url(self) -> str:
        """The store's URL, with any password. Raises ValueError if none is set."""
        if self.redis_url is None:
            raise ValueError("no store: set SKEWD_REDIS_URL, or run `skewd serve`")
        return self.redis_url.get_secret_value()

    @field_validator("redis_url")
    @classmethod
    def _is_a_redis_url(cls, url: SecretStr | None) -> SecretStr | None:
        try:
            parts = urlsplit(url.get_secret_value() if url else "unix://")
            usable = parts.scheme in ("redis", "rediss", "unix") and parts.port != 0
        except ValueError:  # its message may quote the password
            usable = False
        if not usable:
            raise ValueError("give redis://, rediss:// or unix://, with any password percent-encoded")
        return url

    @property
    def secrets(self) -> list[str]:
        """The API keys and the store's password, which the log must mask."""
        url = urlsplit(self.store_url if self.redis_url else "")
        passwords = [url.password or "", unquote(url.password or ""), *parse_qs(url.query).get("password", [])]
        return [key.get_secret_value() for key in self.api_keys] + passwords
