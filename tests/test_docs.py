"""The manual against the code: its references are current, and its links and commands exist."""

import re
import runpy
import shlex
import tomllib

import pytest

from forewarn.cli import forewarn
from rig.agents import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.M | re.S)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCE.sub("", page.read_text())


def code(page):
    """Every line of a shell block, and every span in backticks."""
    blocks = [text for language, text in FENCE.findall(page.read_text()) if language == "sh"]
    spans = [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]
    return "".join(blocks).replace("\\\n", "").splitlines() + spans


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


def test_the_references_are_what_the_code_says():
    for path, text in runpy.run_path(str(ROOT / "packaging/references.py"))["pages"]().items():
        assert path.read_text() == text, "run ./build.sh docs"


def test_the_readme_leads_to_every_page():
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in PAGES[0].read_text()]


@each_page
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


@each_page
def test_commands_and_their_options_exist(page):
    for line in code(page):
        for name, rest in re.findall(r"(?:^|sudo |&& |bin/)forewarn ([a-z]+)([^|&;#]*)", line):
            assert name in forewarn.commands, line
            known = {flag for option in forewarn.commands[name].params for flag in option.opts}
            flags = {word.partition("=")[0] for word in shlex.split(rest) if word[:2] == "--"}
            assert flags <= {*known, "--help"}, line
        for job in re.findall(r"\./build\.sh ([a-z]+)", line):
            assert f"\n{job})\n" in (ROOT / "build.sh").read_text(), line
        for module in re.findall(r"-m benchmarks\.([a-z_]+)", line):
            assert module in {path.stem for path in (ROOT / "benchmarks").iterdir()}, line


@each_page
def test_toml_examples_use_real_keys(page):
    reference = (ROOT / "docs/config.md").read_text()
    for language, text in FENCE.findall(page.read_text()):
        if language == "toml":
            for key in leaves(tomllib.loads(text)):
                assert f"| `{key}` |" in reference or f"{key} = " in reference, key


def leaves(table):
    for key, value in table.items():
        yield from leaves(value) if isinstance(value, dict) else [key]
