"""Run the Python blocks of Markdown pages. This needs nothing but the package."""

import re
import sys
from pathlib import Path


def run_snippets(page):
    """Run a page's blocks in turn, in one namespace, and return how many there were."""
    text = Path(page).read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```", text, flags=re.DOTALL | re.MULTILINE)
    namespace = {"__name__": "snippet"}
    for block in blocks:
        exec(compile(block, str(page), "exec"), namespace)
    return len(blocks)


if __name__ == "__main__":
    sys.exit(not all(run_snippets(page) for page in sys.argv[1:]))
