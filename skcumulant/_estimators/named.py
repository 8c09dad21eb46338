"""The estimators of the paper's Table I, by name."""

from typing import Any, NamedTuple

from .complex import ComplexCumulantEstimator
from .real import CumulantEstimator


class Named(NamedTuple):
    """A letter for each slot, and the declarations in those letters."""

    slots: str
    zero_mean: str = ""
    uncorrelated: bool | tuple[str, ...] = False
    method: str = "reduced"


# The letters a and b are complex and proper, with every second slot conjugated.
TABLE = {
    "c2_a": Named("xy"),
    "c2_b": Named("xx"),
    "c2_c": Named("xx", "x"),
    "c2_d": Named("xy", "xy"),
    "c2_e": Named("xy", "x"),
    "c3_a": Named("xyz"),
    "c3_b": Named("xxx"),
    "c3_c": Named("xxx", "x"),
    "c3_c_go": Named("xxx", "x", method="gauss_optimal"),
    "c3_c_s": Named("xxx", "x", method="superposition"),
    "c3_cd": Named("aab", "a", True),
    "c3_d": Named("xyz", "xyz"),
    "c3_e": Named("xyz", "x"),
    "c3_f": Named("xyz", "xy"),
    "c3_h": Named("xxz", "xz"),
    "c3_h_go": Named("xxz", "xz", method="gauss_optimal"),
    "c3_i": Named("xyz", "", ("xy",)),
    "c3_j": Named("xyz", "xyz", True),
    "c4_a": Named("xyzw"),
    "c4_b": Named("xxxx"),
    "c4_c": Named("xxxx", "x"),
    "c4_ca": Named("aabb", "ab", True),
    "c4_cb": Named("aabb", "ab"),
    "c4_cc": Named("aabb", "b", True),
    "c4_d": Named("xyzw", "xyzw"),
    "c4_e": Named("xyzw", "x"),
    "c4_f": Named("xyzw", "xy"),
    "c4_g": Named("xyzw", "xyz"),
    "c4_j": Named("xyzw", "xyzw", True),
}


def named_estimator(name: str) -> CumulantEstimator | ComplexCumulantEstimator:
    """Return an estimator of Schefczik and Hägele's Table I, configured and unfitted.

    Fit it to the paper's variables as columns, in the paper's order: (x, z) for
    ``"c3_h"``, or (a, b) for ``"c4_ca"``. Its ``cumulant_`` and ``variance_`` then have
    the shape (1,).

    Parameters
    ----------
    name : str
        The order and the paper's label, such as ``"c4_d"`` for c4(d) or ``"c3_c_go"``
        for c3(c,Go).

    Returns
    -------
    estimator : CumulantEstimator or ComplexCumulantEstimator
        Use ``set_params`` for further settings, such as ``variance``.

    Examples
    --------
    >>> from skcumulant import named_estimator
    >>> named_estimator("c4_b").fit([[0], [1], [2], [4], [8]]).cumulant_.round(9)
    array([105.])
    """
    if not isinstance(name, str) or name not in TABLE:
        raise ValueError(
            f"Unknown estimator {name!r}. The names are {', '.join(TABLE)}."
        )
    slots, zero_mean, pairs, method = TABLE[name]
    variables = tuple(dict.fromkeys(slots))

    def positions(letters: str) -> tuple[int, ...]:
        return tuple(map(variables.index, letters))

    parameters: dict[str, Any] = {
        "order": len(slots),
        "entries": [positions(slots)],
        "zero_mean": list(positions(zero_mean)) or False,
        "uncorrelated": pairs
        if isinstance(pairs, bool)
        else list(map(positions, pairs)),
        "method": method,
    }
    estimator = (
        ComplexCumulantEstimator(proper=True, **parameters)
        if "a" in variables
        else CumulantEstimator(**parameters)
    )
    estimator._variables = variables
    return estimator
