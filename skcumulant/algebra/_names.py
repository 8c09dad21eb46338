"""Translate between the names that users give to variables and the algebra's codes."""

import re
from collections.abc import Iterable

from ._polynomial import Subset

Names = str | Iterable[object]


def parse(names: Names) -> tuple[str, ...]:
    """Split ``"aa*b"`` into its letters, or take the items of a list as names."""
    if not isinstance(names, str):
        return tuple(map(str, names))
    letters = tuple(re.findall(r"[^\W\d_]\d*\*?", names))
    if "".join(letters) != re.sub(r"[\s,]", "", names):
        raise ValueError(
            f"Cannot read {names!r} as variables. Write one letter for each, with * "
            "for a conjugate, as in 'aa*b'; or give a list of longer names."
        )
    return letters


class Alphabet:
    """The variables that occur in some names, in order of first appearance."""

    def __init__(self, names: Iterable[str]) -> None:
        self.variables = tuple(dict.fromkeys(name.removesuffix("*") for name in names))

    def column(self, name: str) -> int:
        """Return the position of a variable, conjugated or not."""
        if (plain := name.removesuffix("*")) not in self.variables:
            raise ValueError(
                f"Unknown variable {plain!r}; known are {', '.join(self.variables)}."
            )
        return self.variables.index(plain)

    def encode(self, names: Names) -> Subset:
        """Return the subset of some names."""
        return tuple(sorted(2 * self.column(n) + n.endswith("*") for n in parse(names)))

    def decode(self, subset: Subset) -> tuple[str, ...]:
        """Return the names in a subset."""
        return tuple(self.variables[v // 2] + "*" * (v % 2) for v in subset)
