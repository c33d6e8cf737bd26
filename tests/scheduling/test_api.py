import doctest
import re
import shutil
from pathlib import Path

import pytest

import longline

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "api.md").read_text("utf-8")
EXAMPLES = dict(re.findall(r"## (.+)\n\n```pycon\n([^`]+)```", PAGE))


@pytest.mark.parametrize("title", ["From numbers", "From a site"])
def test_the_documented_examples_run(title, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(EXAMPLES[title], {}, title, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted > failed == 0


def test_every_public_name_exists_and_is_documented():
    for name in longline.__all__:
        assert getattr(longline, name)
        assert re.search(rf"`{name}\b", PAGE), name
    assert not hasattr(longline, "Node")
