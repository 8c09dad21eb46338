"""The C kernels. ``target`` is one of ``targets()``.

``data`` is (columns, series, rows), of float64, float32 or integers, at any strides.
Results are aligned float64, and indices int64. Anything else raises.
"""

from .._util.arrays import Array

def targets() -> tuple[str, ...]:
    """Return the instruction sets that this processor runs, the fastest last."""

def power_sums(
    target: str,
    sums: Array,
    data: Array,
    centre: Array,
    starts: Array,
    lengths: Array,
    weights: Array | None = None,
    omits_nan: bool = False,
    finds_centre: bool = False,
) -> None:
    """Add to sums (powers, columns, windows) about a centre (columns, windows).

    ``starts`` count the rows of all series, laid end to end. ``weights`` has the shape
    of the data, or one column; a zero hides a NaN.
    """

def labelled_sums(
    target: str,
    cells: Array,
    cursors: Array,
    data: Array,
    labels: Array,
    omits_nan: bool = False,
) -> None:
    """Add each value to the first window that has room, from its label's cursor on.

    ``cells`` (columns, windows, 4 + degree) holds a field for the kernel, a length, a
    centre, and the sums from power 0 on. All but the length start at zero.
    ``cursors`` (columns * labels,) is updated. A label without one leaves its row out.
    """

def shift_powers(target: str, sums: Array, offset: Array) -> None:
    """Turn sums (powers, columns, windows) of x into those of ``x + offset``."""

def shift_entries(
    target: str, sums: Array, offset: Array, targets: Array, sources: Array
) -> None:
    """Add ``offset * sums[source]`` to each target of (entries, windows), in turn."""

def pair_sums(
    target: str,
    sums: Array,
    centre: Array,
    first: Array,
    second: Array,
    starts: Array,
    lengths: Array,
    omits_nan: bool = False,
) -> None:
    """Write the sums (15, windows) of two signals (1, series, rows), and their centres.

    The products come by degree, and within each by the power of the second signal.
    """

def scale_differences(
    target: str,
    slope: Array,
    curvature: Array,
    running: Array,
    ends: Array,
    lengths: Array,
    scale: int,
    level: Array | None = None,
) -> None:
    """Write what ``RunningSums.differences`` defines, as (series, times)."""

def running_sums(target: str, running: Array, values: Array) -> None:
    """Write the sum of the values (series, times) before each time, and then of all."""

def take_arcsinh(target: str, values: Array) -> None:
    """Replace values (lines, times), of a modulus below 2**1022, by their arcsinh."""

def tensor_sums(
    target: str,
    sums: Array,
    data: Array,
    centre: Array,
    starts: Array,
    lengths: Array,
    heads: Array,
    tails: Array,
    first_sums: Array,
    tail_counts: Array,
    has_squares: bool,
    weights: Array | None = None,
) -> None:
    """Add to (sums, windows) the product of each head with each of its tails.

    ``heads`` and ``tails`` list atoms, (products, factors). Head h takes the first
    ``tail_counts[h]`` tails, and its sums lie from ``first_sums[h]`` on.
    """

def sliding_moments(
    target: str, central: Array, data: Array, starts: Array, omits_nan: bool = False
) -> None:
    """Write the counts, means and central moments, (powers, columns, windows).

    The windows begin at ``starts``, and end with the last rows of the data in turn.
    """

def exponential_moments(
    target: str,
    central: Array,
    weights: Array,
    state: Array,
    data: Array,
    restarts: Array,
    decays: Array,
    omits_nan: bool = False,
) -> None:
    """Write the moments of the window that each row ends, as (5, columns, rows).

    Their first line is left alone. ``weights`` (4, 1 or columns, rows) gets the counts,
    and e2 to e4. ``state`` (10, columns) holds the fields of ``ExponentialState``,
    with the moments from order 2 on, and is updated.
    """

def evaluate_polynomial(
    target: str,
    out: Array,
    positions: Array,
    moments: Array,
    places: Array,
    sets: Array,
    terms: Array,
    coefficients: Array,
    choices: Array | None = None,
    first_choice: float = 0,
) -> bool:
    """Write each entry's value to ``out[positions]``, and tell if all are finite.

    Subset b of entry e is ``moments[places[b, e], sets[e]]``. ``terms`` lists the
    subsets of each term, padded with their number. ``choices`` (1 or entries, 1,
    windows), less ``first_choice``, picks a column of the coefficients. A choice that
    names none gives NaN.
    """

def spline_values(
    target: str, totals: Array, slopes: Array, places: Array, knots: Array, data: Array
) -> None:
    """Write the fields of a ``Lookup``, for splines (columns, cells + 2)."""

def spline_counts(target: str, counts: Array, places: Array, weights: Array) -> None:
    """Add the weights (rows,) of places (columns, rows) to (columns, cells + 2)."""

def largest_value(target: str, data: Array) -> tuple[float, bool]:
    """Return the largest modulus that is not NaN, and whether there is any NaN."""
