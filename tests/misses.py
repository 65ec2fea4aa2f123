"""A pytest plugin that prints the worst miss of each comparison in the tests, as docs/validation.md quotes them.

.venv/bin/python -m pytest -p tests.misses tests/app/pricing/test_barriers.py
"""

import inspect
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

_ApproxScalar = type(pytest.approx(0.0))
_approx_equals = _ApproxScalar.__eq__
_assert_allclose = np.testing.assert_allclose


@dataclass
class Miss:
    count: int = 0
    absolute: float = 0.0
    relative: float = 0.0


_misses: dict[str, Miss] = {}
_case = ""


def _place():
    """The line of the running test, which a helper's comparison is counted under."""
    frame = inspect.currentframe()
    while frame and not frame.f_code.co_name.startswith("test_"):
        frame = frame.f_back
    return frame and f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno} {frame.f_code.co_name} {_case}"


def _note(actual, expected):
    try:
        actual, expected = np.broadcast_arrays(np.asarray(actual, float), np.asarray(expected, float))
    except (TypeError, ValueError):
        return
    if actual.size and (place := _place()):
        miss = _misses.setdefault(place, Miss())
        gaps = np.abs(actual - expected)
        miss.count += gaps.size
        miss.absolute = max(miss.absolute, gaps.max())
        miss.relative = max(miss.relative, (gaps / np.maximum(np.abs(expected), 1e-300)).max())


def _noted_approx(self, actual):
    _note(actual, self.expected)
    return _approx_equals(self, actual)


def _noted_allclose(actual, desired, *arguments, **options):
    _note(actual, desired)
    _assert_allclose(actual, desired, *arguments, **options)


def pytest_configure():
    _ApproxScalar.__eq__ = _noted_approx
    np.testing.assert_allclose = _noted_allclose


def pytest_runtest_setup(item):
    """Reference cases are told apart by their group and their spot, which sets their scale."""
    global _case
    case = getattr(item, "callspec", None) and item.callspec.params.get("case")
    inputs = case.get("inputs", {}) if isinstance(case, dict) else {}
    _case = f"{case.get('group', '')} {inputs.get('market', inputs).get('spot', '')}" if inputs else ""


def pytest_terminal_summary(terminalreporter):
    for place, miss in _misses.items():
        terminalreporter.write_line(
            f"{place}: {miss.count} values, worst {miss.absolute:.1e} ({miss.relative:.1e} of it)"
        )
