"""Kernels across an upgrade and in a read-only installation, and what a container allows."""

import os
import shutil
import subprocess
import sys
from importlib.metadata import version

import pytest

from app import machine
from tests.support import ROOT

CALLER = """
from engine.numerics.helper import factor
from engine.numerics.jit import kernel

@kernel("f8(f8)")
def scaled(x):
    return factor() * x
"""
HELPER = "from engine.numerics.jit import inline\n\n@inline\ndef factor():\n    return {}\n"
PROGRAM = "from engine.numerics.caller import scaled; print(scaled(1.0), sum(scaled.load().stats.cache_hits.values()))"


@pytest.fixture
def installed(tmp_path):
    """As much of the engine as compiles a kernel, with one that inlines a helper from another file."""
    numerics = tmp_path / "site/engine/numerics"
    numerics.mkdir(parents=True)
    for name in ("__init__", "numerics/__init__", "numerics/jit", "numerics/cache"):
        shutil.copy(ROOT / f"engine/{name}.py", numerics.parent / f"{name}.py")
    (numerics / "caller.py").write_text(CALLER)
    (numerics / "helper.py").write_text(HELPER.format(2.0))
    return numerics


def run(numerics):
    """The kernel's answer, and whether it came from the cache."""
    site = numerics.parents[1]
    environment = os.environ | {"SKEWD_KERNEL_DIR": "", "XDG_CACHE_HOME": str(site.parent / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROGRAM], cwd=site, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_an_upgrade_over_an_installed_copy_gives_the_new_numbers(installed):
    assert [run(installed), run(installed)] == [["2.0", "0"], ["2.0", "1"]]
    (installed / "helper.py").write_text(HELPER.format(3.0))
    assert run(installed) == ["3.0", "0"]


def test_an_installation_that_cannot_be_written_keeps_its_kernels_elsewhere(installed):
    for folder in (installed, installed.parent):
        (folder / "__pycache__").touch()  # a file in the folder's place stops even root
    assert [run(installed), run(installed)] == [["2.0", "0"], ["2.0", "1"]]


def test_the_command_gives_its_version():
    said = subprocess.run([sys.executable, "-m", "app.cli", "--version"], capture_output=True, text=True).stdout
    assert said.startswith(f"skewd {version('skewd')} ")


def test_quotas_count(tmp_path):
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    (tmp_path / "memory.max").write_text(f"{2**30}\n")
    assert (machine.cores(tmp_path), machine.memory_mib(tmp_path)) == (1, 1024)
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert machine.cores(tmp_path) == len(os.sched_getaffinity(0))
