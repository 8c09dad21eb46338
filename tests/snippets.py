"""Run the Python blocks of Markdown pages. This needs nothing but the package.

A text block right after a Python block is what that prints. ``--write`` fills those in.
"""

import io
import re
import sys
from contextlib import redirect_stdout
from pathlib import Path

BLOCK = re.compile(
    r"^```python\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.DOTALL | re.MULTILINE
)


def with_fresh_output(page):
    """Run a page's blocks in one namespace, and return the page as it should be."""
    namespace = {"__name__": "snippet"}

    def run(block):
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(block[1], str(page), "exec"), namespace)
        output = re.sub(r" +$", "", printed.getvalue(), flags=re.MULTILINE)
        return f"```python\n{block[1]}```\n" + f"\n```text\n{output}```\n" * bool(
            block[2]
        )

    text, count = BLOCK.subn(run, Path(page).read_text(encoding="utf-8"))
    assert count, f"{page} has no Python block"
    return text


if __name__ == "__main__":
    for page in map(Path, set(sys.argv[1:]) - {"--write"}):
        text = with_fresh_output(page)
        if "--write" in sys.argv:
            page.write_text(text, encoding="utf-8")
        assert text == page.read_text(encoding="utf-8"), f"{page} shows other output"
