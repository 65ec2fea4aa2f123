"""Configuration. Every setting is also a SKEWD_ variable."""

import os
from pathlib import Path

from pydantic import BeforeValidator, Field, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict


def _split(value: object) -> object:
    return [item.strip() for item in value.split(",") if item.strip()] if isinstance(value, str) else value


CommaSeparated = BeforeValidator(_split)


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SKEWD_", env_ignore_empty=True, hide_input_in_errors=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=1, le=65535)
    data_dir: Path = Path(".skewd")
    workers: int = Field(min(os.cpu_count() or 1, 4), ge=0, le=256)
    redis_url: SecretStr | None = None
    cached_markets: int = Field(64, ge=1)
    queue_depth: int = Field(1000, ge=1)
    job_seconds: float = Field(3600, gt=0)
    job_retention_days: float = Field(30, ge=0)
    snapshot_retention_days: float = Field(0, ge=0)
    worker_name: str = ""
    """Set by `skewd serve`, so that the API can tell when its own job processes are up."""

    @property
    def store_url(self) -> str:
        if self.redis_url is None:
            raise ValueError("no store: set SKEWD_REDIS_URL, or run `skewd serve`")
        return self.redis_url.get_secret_value()

    def environment(self) -> dict[str, str]:
        """These settings as variables for a child process, which keeps secrets off its command line."""
        return {f"SKEWD_{name.upper()}": _text(value) for name, value in self if value is not None}


def _text(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_text, value))
    return value.get_secret_value() if isinstance(value, SecretStr) else str(value)
