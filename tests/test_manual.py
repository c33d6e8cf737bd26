"""The manual's links lead somewhere, and it leaves out no page or command."""

import re
from pathlib import Path

import pytest

from longline.cli.main import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in links(page):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target).lower(), flags=re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it).replace(" ", "-") for it in headings]


def test_the_readme_lists_every_page():
    assert {ROOT / name for name, _ in links(PAGES[0])} >= set(PAGES[1:])


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_is_listed_and_explains_itself(command, capsys):
    assert f"| `{command}" in text_of(ROOT / "docs" / "commands.md")
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert f"longline {command}" in capsys.readouterr().out
