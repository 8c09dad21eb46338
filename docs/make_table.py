"""Write the table of the paper's estimators into estimators.md, from the algebra."""

from pathlib import Path

import sympy

from skcumulant._estimators.named import TABLE, named_estimator
from skcumulant.algebra import derive

PAGE = Path(__file__).with_name("estimators.md")
MARK = "<!-- make_table.py writes all that follows. -->\n"
DECLARED = ("zero_mean", "uncorrelated", "proper")


def row(name):
    """Describe one named estimator."""
    letters, zero_mean, pairs, method = TABLE[name]
    parameters = named_estimator(name).get_params()
    proper = parameters.get("proper", False)
    slots = [letter + "*" * (proper and at % 2) for at, letter in enumerate(letters)]
    formula = derive(
        slots, zero_mean=zero_mean, uncorrelated=pairs, proper=proper, method=method
    )
    conditions = [f"`<{letter}> = 0`" for letter in zero_mean]
    if pairs is True:
        conditions.append("all uncorrelated")
    else:
        conditions += [f"`C2({first}, {second}) = 0`" for first, second in pairs or ()]
    conditions += ["proper"] * proper
    settings = [f"{key}={parameters[key]}" for key in DECLARED if parameters.get(key)]
    settings += [f'method="{method}"'] * bool(settings)
    settings.insert(0, f"entries={parameters['entries']}")
    terms = str(formula.coefficients(sympy.Symbol("m"))).replace("**", "^")
    cells = [
        f"`{name}`",
        f"`C{len(slots)}({', '.join(slots)})`",
        ", ".join(conditions) or "none",
        f"`{', '.join(settings)}`",
        str(formula.min_rows),
        f"`{terms}`",
    ]
    return f"| {' | '.join(cells)} |\n"


def page():
    """Return the page with an up-to-date table."""
    prose = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    header = "\n| Name | Estimates | Conditions | Parameters | Rows | Formula |\n"
    return prose + MARK + header + "|---" * 6 + "|\n" + "".join(map(row, TABLE))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
