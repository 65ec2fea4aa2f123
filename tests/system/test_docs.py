"""The examples of the README and the manual, run against a real server."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"curl|skewd (?!serve\b|worker\b)")
ADDRESS = re.compile(r"(?:http://)?(?:127\.0\.0\.1|localhost):8000")
FAILURE = re.compile(r'"status":\s*"failed"|"error":\s*\{|"errors":\s*\[\s*\{')

# Every answer is also kept in a file, so that a pipe or a variable cannot hide a refusal.
STRICT_SHELL = """
set -e
curl() {
    local answer
    answer=$(command curl --fail-with-body "$@") || echo '"error": {"from": "curl"}' >> "$ANSWERS"
    printf '%s\\n' "$answer" >> "$ANSWERS"
    printf '%s\\n' "$answer"
}
"""


def examples(text):
    return [
        (language, code)
        for language, code in FENCE.findall(text)
        if language == "python" or (language == "sh" and COMMAND.match(code))
    ]


def fault(language, code, server, folder):
    """What went wrong with one example, or None."""
    answers = folder / "answers"
    answers.write_text("")
    code = ADDRESS.sub(server.url, code)
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("SKEWD_") or "KERNEL" in name
    } | {
        "SKEWD_URL": server.url,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "ANSWERS": str(answers),
        "no_proxy": "127.0.0.1",
    }
    command = [sys.executable, "-c", code] if language == "python" else ["bash", "-c", STRICT_SHELL + code]
    done = subprocess.run(
        command, cwd=ROOT, env=environment, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300
    )
    said = answers.read_text() + done.stdout
    if done.returncode or (language == "sh" and FAILURE.search(said)):
        return f"{code}\nexit status {done.returncode}\n{said[-3000:]}\n{done.stderr[-3000:]}"
    return None


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(server, page, tmp_path):
    for language, code in examples(page.read_text()):
        if found := fault(language, code, server, tmp_path):
            pytest.fail(found, pytrace=False)


def test_only_requests_and_python_are_examples():
    blocks = ["sh\ncurl a", "sh\nskewd serve", "sh\nskewd worker", "sh\nmake", "json\n{}", "sh\nskewd b", "python\nc"]
    text = "".join(f"```{block}\n```\n" for block in blocks)
    assert examples(text) == [("sh", "curl a\n"), ("sh", "skewd b\n"), ("python", "c\n")]


@pytest.mark.parametrize(
    ("language", "code"),
    [
        ("sh", "curl -s http://127.0.0.1:8000/v1/snapshots/unknown | wc -c"),
        (
            "sh",
            "curl -s http://127.0.0.1:8000/v1/snapshots/latest:FXDEMO/prices"
            """ -d '{"instruments": [{"type": "vanilla", "right": "call", "strike": 1, "expiry": 50}]}' | wc -c""",
        ),
        ("python", "raise SystemExit(1)"),
    ],
    ids=["refusal", "row error", "exit status"],
)
def test_a_broken_example_is_noticed(server, fx, language, code, tmp_path):
    assert fault(language, code, server, tmp_path)
