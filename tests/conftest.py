import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public measurements, which the project does not ship."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("LONGLINE_DATA") or default)
    if not folder.is_dir():
        pytest.skip("the public measurements are absent; set LONGLINE_DATA")
    return folder


@pytest.fixture(scope="session")
def micropython():
    """The path of the real interpreter."""
    from longline.interpreter import find_micropython

    path = find_micropython()
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("MicroPython is not installed")
    return path
