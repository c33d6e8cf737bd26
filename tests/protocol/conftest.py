import json
import os
import runpy
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROBE = Path(__file__).with_name("probe.py")


@pytest.fixture(scope="session")
def vectors():
    return json.loads((ROOT / "docs" / "vectors.json").read_text())


@pytest.fixture(scope="session")
def on_cpython():
    """Takes calls of the functions in probe.py, and gives their results."""
    answer = runpy.run_path(str(PROBE))["answer"]
    return lambda calls: json.loads(answer(calls))


@pytest.fixture(scope="session")
def on_micropython(micropython, tmp_path_factory):
    path = tmp_path_factory.mktemp("probe") / "calls.json"

    def ask(calls):
        path.write_text(json.dumps(calls))
        done = subprocess.run(
            [micropython, "-X", "heapsize=64M", PROBE, path],
            env=os.environ | {"MICROPYPATH": str(ROOT / "protocol")},
            capture_output=True,
            text=True,
            timeout=300,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)

    return ask


@pytest.fixture(scope="session", params=["on_cpython", "on_micropython"])
def ask(request):
    return request.getfixturevalue(request.param)
