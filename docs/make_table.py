"""Write the paper's estimators into formulas.md, from the algebra."""

from collections import Counter, defaultdict
from itertools import groupby
from pathlib import Path

import sympy

from skcumulant._estimators.named import TABLE, named_estimator
from skcumulant.algebra import derive

PAGE = Path(__file__).with_name("formulas.md")
MARK = "<!-- make_table.py writes all that follows. -->\n"
DECLARED = ("zero_mean", "uncorrelated", "proper")
#: The products of averages that fit on one line.
LINE = 4


def powers(items):
    """Write a product, in which equal factors become a power."""
    counts = Counter(items).items()
    return " ".join(f"{item}^{n}" if n > 1 else item for item, n in counts)


def product(term):
    """Write a product of averages, the longest first."""
    blocks = sorted(term, key=len, reverse=True)
    return powers(f"[{powers(block)}]" for block in blocks).replace("*", r"^\ast")


def typeset(formula):
    """Return the lines of a formula, in which equal coefficients are written once."""
    groups, lines = defaultdict(list), []
    for term, value in formula.coefficients(sympy.Symbol("m")).items():
        groups[len(term), sympy.factor(value)].append(product(term))
    for (_, value), terms in sorted(groups.items(), key=lambda item: item[0][0]):
        is_negative = value.subs("m", 100) < 0
        size = -value if is_negative else value
        sign = "-" if is_negative else "+" * bool(lines)
        rows = [" + ".join(terms[at : at + LINE]) for at in range(0, len(terms), LINE)]
        total = " \\\\\n&\\qquad + ".join(rows)
        total = rf"\big({total}\big)" if len(terms) > 1 else total
        lines.append((f"{sign} {sympy.latex(size) * (size != 1)} {total}", len(terms)))
    is_short = sum(count for _, count in lines) <= 2
    return (" " if is_short else " \\\\\n&\\quad ").join(line for line, _ in lines)


def section(name):
    """Describe one named estimator."""
    letters, zero_mean, pairs, method = TABLE[name]
    parameters = named_estimator(name).get_params()
    proper = parameters.get("proper", False)
    slots = [letter + "*" * (proper and at % 2) for at, letter in enumerate(letters)]
    formula = derive(
        slots, zero_mean=zero_mean, uncorrelated=pairs, proper=proper, method=method
    )
    conditions = [f"mean zero for {', '.join(zero_mean)}"] * bool(zero_mean)
    if pairs is True:
        conditions.append("no correlations")
    else:
        conditions += [f"no correlation of {a} and {b}" for a, b in pairs or ()]
    conditions += ["proper variables"] * proper
    settings = [f"{key}={parameters[key]}" for key in DECLARED if parameters.get(key)]
    settings += [f'method="{method}"'] * bool(settings)
    settings.insert(0, f"entries={parameters['entries']}")
    left = f"C_{len(slots)}({', '.join(slots)})".replace("*", r"^\ast")
    right = " ".join(filter(None, typeset(formula).split(" ")))
    return (
        f"\n**`{name}`** assumes {'; '.join(conditions) or 'nothing'}. It needs "
        f"m ≥ {formula.min_rows}.\n`{', '.join(settings)}`\n\n```math\n"
        f"\\begin{{aligned}}\n\\hat {left} &= {right}\n\\end{{aligned}}\n```\n"
    )


def page():
    """Return the page with up-to-date formulas."""
    text = PAGE.read_text(encoding="utf-8").partition(MARK)[0] + MARK
    for order, names in groupby(TABLE, key=lambda name: name[1]):
        text += f"\n## Order {order}\n" + "".join(map(section, names))
    return text


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
