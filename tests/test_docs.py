"""The manual stays true: its Python runs, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")])
FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)[^)]*\)|<img[^>]* src=\"([^\"]+)\"")


def name_of(page):
    return str(page.relative_to(ROOT))


def python_of(page):
    """The page's Python blocks as one program, each line at its own line number."""
    text = page.read_text()
    lines = [""] * (text.count("\n") + 1)
    for fence in FENCE.finditer(text):
        if fence[2] == "python":
            first = text.count("\n", 0, fence.start(3))
            for number, line in enumerate(fence[3].splitlines(), first):
                lines[number] = line.removeprefix(fence[1])
    return "\n".join(lines).rstrip()


def prose_of(page):
    return FENCE.sub("", page.read_text())


def links_of(page):
    prose = re.sub(r"`[^`\n]*`", "", prose_of(page))
    targets = [unquote(link or image) for link, image in LINK.findall(prose)]
    local = [target.partition("#") for target in targets if not re.match(r"\w+:", target)]
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in local]


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", list(filter(python_of, PAGES)), ids=name_of)
def test_snippets_run(page, tmp_path):
    program = tmp_path / "snippets.py"
    program.write_text(python_of(page))
    done = subprocess.run(
        [sys.executable, program], cwd=tmp_path, capture_output=True, text=True, timeout=500
    )
    assert done.returncode == 0, f"line numbers are those of {name_of(page)}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links_of(page)
        if not path.exists() or (anchor and path.suffix == ".md" and anchor not in anchors_of(path))
    ]
    assert not broken


def test_readme_lists_every_page():
    linked = {path for path, _ in links_of(ROOT / "README.md")}
    assert [name_of(page) for page in ROOT.glob("docs/*.md") if page.resolve() not in linked] == []
