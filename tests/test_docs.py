import runpy
from pathlib import Path

import pytest
from snippets import with_fresh_output

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")],
    ids=lambda page: page.name,
)
def test_the_snippets_run_and_print_what_is_shown(page):
    assert with_fresh_output(page) == page.read_text(encoding="utf-8")


def test_the_table_of_estimators_is_that_of_the_algebra():
    script = runpy.run_path(str(ROOT / "docs/make_table.py"))
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"]()
