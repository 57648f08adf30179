import re
from pathlib import Path

import pytest

import corestream
from corestream import coresets

ROOT = Path(__file__).parents[1]
MANUAL = (ROOT / "docs/python-api.md").read_text("utf-8")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL):
        exec(example, {})
    assert coresets.Summary.load("monday.avro").rows == 100_000
    assert coresets.Summary.load("rows.avro").rows == 50_000


@pytest.mark.parametrize("module", [corestream, coresets])
def test_the_manual_lists_exactly_the_public_names(module):
    listed = re.search(rf"\| `{module.__name__}` \|(.*)", MANUAL)[1]
    assert sorted(re.findall(r"`(\w+)`", listed)) == sorted(module.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
