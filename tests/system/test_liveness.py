"""The supervisor's verdict on a child process, with the six seconds of silence scaled down."""

import os
import signal
import subprocess
import sys
import time

import pytest

from app.runtime import liveness
from app.runtime.liveness import Heartbeat


@pytest.fixture(autouse=True)
def short_silences(monkeypatch):
    monkeypatch.setattr(liveness, "BEAT_SECONDS", 0.01)
    monkeypatch.setattr(liveness, "FROZEN_SECONDS", 0.3)


@pytest.fixture
def spinning():
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        yield process
        process.kill()


def is_ever_frozen(heartbeat, pid, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        if heartbeat.is_frozen(pid):
            return True
        time.sleep(0.01)
    return False


def test_a_silent_process_is_healthy_while_it_works_and_frozen_once_it_is_stopped(spinning):
    heartbeat = Heartbeat()
    assert not is_ever_frozen(heartbeat, spinning.pid, 1)
    os.kill(spinning.pid, signal.SIGSTOP)
    assert is_ever_frozen(heartbeat, spinning.pid, 30)


def test_a_process_that_waits_for_a_core_is_healthy(monkeypatch):
    monkeypatch.setattr(liveness, "activity_of", lambda _: liveness.Activity(1.0, has_active_thread=True))
    assert not is_ever_frozen(Heartbeat(), 0, 0.6)


def test_a_process_that_spins_in_silence_for_too_long_is_stuck(spinning, monkeypatch):
    monkeypatch.setattr(liveness, "STUCK_SECONDS", 0.2)
    assert is_ever_frozen(Heartbeat(), spinning.pid, 30)


def test_neither_a_beat_in_progress_nor_a_suspended_machine_looks_like_silence(monkeypatch):
    monkeypatch.setattr(liveness, "FROZEN_SECONDS", 6)
    monkeypatch.setattr(liveness, "activity_of", lambda _: liveness.Activity(1.0, has_active_thread=False))
    heartbeat, clock = Heartbeat(), time.monotonic
    heartbeat.beat()
    assert not heartbeat.is_frozen(0)
    heartbeat._count.value = 0  # the worst that a reader could see half way through a write
    monkeypatch.setattr(liveness.time, "monotonic", lambda: clock() + 3600)
    assert not any(heartbeat.is_frozen(0) for _ in range(3))
