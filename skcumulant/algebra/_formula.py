"""Estimators on demand."""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import combinations
from math import inf, prod
from typing import Any

from ._derivation import METHODS, derivation
from ._expression import Expression
from ._names import Alphabet, Names, parse
from ._numbers import as_rows
from ._pattern import Pattern
from ._polynomial import Polynomial, Subset, substitute
from ._recursions import central_in_cumulants, moment_in_cumulants, to_raw
from ._sampling import expectation
from ._size import check_size


class Formula:
    """An unbiased estimator of one cumulant, for any number of rows m.

    :func:`derive` makes these; the constructor is not public. Wherever a method takes
    m, it may be an integer or a SymPy symbol.

    Attributes
    ----------
    variables : tuple of str
        The distinct variables, in order of first appearance.
    min_rows : int
        The fewest rows that the estimator needs.

    Examples
    --------
    >>> from skcumulant.algebra import derive
    >>> formula = derive("xxx", zero_mean=True)
    >>> formula.expectation(10)
    C3(x, x, x)
    >>> formula.gaussian_variance(10)
    42/55 C2(x, x)^3
    >>> formula.rows_needed(0.1, [[1.0]])
    603
    """

    def __init__(self, alphabet: Alphabet, pattern: Pattern, method: str) -> None:
        self._alphabet = alphabet
        self._pattern = pattern
        self._method = method
        self._derived = derivation(pattern, method)
        self.variables = alphabet.variables
        self.min_rows = self._derived.min_rows

    def __repr__(self) -> str:
        slots = self._alphabet.decode(self._pattern.slots)
        return (
            f"<Formula for C{len(slots)}({', '.join(slots)}), method {self._method!r}>"
        )

    def coefficients(self, m: Any) -> Expression:
        """Return the estimator itself.

        Parameters
        ----------
        m : int or sympy.Symbol
            The number of rows.

        Returns
        -------
        estimator : Expression
            A polynomial in sample means.
        """
        means = to_raw(self._derived.estimator(as_rows(m, self.min_rows)))
        return Expression(means, self._alphabet, "sample mean")

    def expectation(self, m: Any, *, declared: bool = True) -> Expression:
        """Work out the estimator's expectation from its coefficients.

        Parameters
        ----------
        m : int or sympy.Symbol
            The number of rows.
        declared : bool, default=True
            Whether the declarations hold. False shows the bias when they do not.

        Returns
        -------
        expectation : Expression
            A polynomial in cumulants.
        """
        rows = as_rows(m, self.min_rows)
        moments = expectation(to_raw(self._derived.estimator(rows)), rows)
        return self._in_cumulants(substitute(moments, moment_in_cumulants), declared)

    def variance(self, m: Any) -> Expression:
        """Return the exact variance, for data that meets the declarations.

        Parameters
        ----------
        m : int or sympy.Symbol
            The number of independent rows.

        Returns
        -------
        variance : Expression
            A polynomial in cumulants of up to twice the order. For complex variables
            it is the expected squared modulus of the error.
        """
        check_size(2 * self._pattern.slots, "The variance")
        central = self._derived.variance(as_rows(m, self.min_rows))
        return self._in_cumulants(substitute(central, central_in_cumulants))

    def gaussian_variance(self, m: Any) -> Expression:
        """Return the variance for Gaussian data that meets the declarations.

        Parameters
        ----------
        m : int or sympy.Symbol
            The number of independent rows.

        Returns
        -------
        variance : Expression
            A polynomial in cumulants of orders 1 and 2.
        """
        return self._in_cumulants(
            self._derived.gaussian_variance(as_rows(m, self.min_rows))
        )

    def rows_needed(
        self, standard_error: float, covariance: Any, mean: Any = None
    ) -> int:
        """Return the fewest independent Gaussian rows that give a standard error.

        Parameters
        ----------
        standard_error : float
            The largest that is acceptable.
        covariance : array-like of shape (n_variables, n_variables)
            In the order of ``variables``. Complex variables are taken to be proper,
            with the covariance C2(a, b*).
        mean : array-like of shape (n_variables,), default=None
            The means, zero by default. Only some reduced estimators depend on them.

        Returns
        -------
        m : int
            The number of rows.
        """
        if not 0 < standard_error < inf:
            raise ValueError(
                f"standard_error must be positive; got {standard_error!r}."
            )
        matrix = _covariance_matrix(covariance, self.variables)
        means = [0j] * len(matrix) if mean is None else list(map(complex, mean))
        if len(means) != len(matrix):
            raise ValueError(f"mean must have one value for each of {self.variables}.")

        def cumulant(subset: Subset) -> complex:
            if len(subset) == 1:
                value = means[subset[0] // 2]
            elif self._pattern.is_complex and subset[0] % 2 == subset[1] % 2:
                return 0
            else:
                value = matrix[subset[0] // 2][subset[1] // 2]
            return value.conjugate() if subset[0] % 2 else value

        variables = range(0, 2 * len(matrix), 1 if self._pattern.is_complex else 2)
        for subset in (*((v,) for v in variables), *combinations(variables, 2)):
            if self._pattern.vanishes(subset) and cumulant(subset):
                declared = Expression({(subset,): 1}, self._alphabet, "cumulant")
                raise ValueError(
                    f"{declared} is declared to be zero, so give it as zero."
                )

        def is_enough(m: int) -> bool:
            terms = self._derived.gaussian_variance(Fraction(m)).items()
            variance = sum(float(c) * prod(map(cumulant, term)) for term, c in terms)
            # The margin keeps rounding from costing a row where the two are equal.
            return complex(variance).real <= standard_error**2 * (1 + 1e-14)

        too_few = self.min_rows - 1
        enough = self.min_rows
        while not is_enough(enough):
            too_few = enough
            enough = 2 * enough
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            too_few, enough = (
                (too_few, middle) if is_enough(middle) else (middle, enough)
            )
        return enough

    def _in_cumulants(self, terms: Polynomial, declared: bool = True) -> Expression:
        if declared:
            vanishes = self._pattern.vanishes
            terms = {
                t: value for t, value in terms.items() if not any(map(vanishes, t))
            }
        return Expression(terms, self._alphabet, "cumulant")


def _covariance_matrix(
    covariance: Any, variables: Sequence[str]
) -> list[list[complex]]:
    size = len(variables)
    try:
        matrix = [[complex(value) for value in row] for row in covariance]
    except (TypeError, ValueError):
        matrix = []
    if [len(row) for row in matrix] != [size] * size:
        raise ValueError(
            f"covariance must be {size} by {size}, for ({', '.join(variables)})."
        )
    # Elimination on the correlations, with a little added to let singular ones pass.
    scales = [abs(matrix[i][i]) ** 0.5 or 1.0 for i in range(size)]
    rest = [
        [matrix[i][j] / scales[i] / scales[j] for j in range(size)] for i in range(size)
    ]
    for i in range(size):
        rest[i][i] += 1e-9
    is_valid = all(
        abs(rest[i][j] - rest[j][i].conjugate()) < 1e-9
        for i in range(size)
        for j in range(size)
    )
    while is_valid and rest:
        (pivot, *top), *rows = rest
        is_valid = pivot.real > 0
        if is_valid:
            rest = [
                [
                    value - first * above / pivot
                    for value, above in zip(row, top, strict=True)
                ]
                for first, *row in rows
            ]
    if not is_valid:
        raise ValueError(
            "covariance must be finite, Hermitian and positive semidefinite."
        )
    return matrix


def derive(
    entry: Names,
    *,
    zero_mean: bool | Names = False,
    uncorrelated: bool | Iterable[Names] = False,
    proper: bool = False,
    method: str = "auto",
    is_complex: bool = False,
) -> Formula:
    """Derive the unbiased estimator of a cumulant from what is known of the variables.

    These are the formulas that :class:`~skcumulant.CumulantEstimator` evaluates.

    Parameters
    ----------
    entry : str or sequence
        The cumulant's slots: a string of letters such as ``"xxz"`` or ``"aa*bb*"``, or
        a list of names. A star marks a complex conjugate.
    zero_mean : bool, str or sequence, default=False
        The variables whose mean is known to be zero, or True for all.
    uncorrelated : bool or sequence of pairs, default=False
        The pairs with C2(x, y) = 0, or C2(a, b*) = 0 if complex; True for all.
    proper : bool, default=False
        Declares complex variables with C2(a, b) = 0 for all a and b.
    method : {"auto", "reduced", "gauss_optimal", "superposition"}, default="auto"
        Which unbiased estimator to derive.
    is_complex : bool, default=False
        Makes the variables complex although none is conjugated or proper.

    Returns
    -------
    formula : Formula
        The estimator, for any number of rows.

    Examples
    --------
    >>> from skcumulant.algebra import derive
    >>> derive("xxx", zero_mean=True).coefficients(10)
    14/11 [x^3] - 30/11 [x^2] [x]
    >>> derive("xyz", zero_mean="xy", method="reduced").coefficients(10)
    10/9 [x y z] - 10/9 [x y] [z]
    """
    slots = parse(entry)
    if not slots:
        raise ValueError("entry must name at least one variable, as in 'xxz'.")
    if method not in METHODS:
        raise ValueError(f"method must be one of {METHODS}; got {method!r}.")
    check_size(slots)
    alphabet = Alphabet(slots)
    if isinstance(zero_mean, bool):
        zero_mean = alphabet.variables if zero_mean else ()
    if isinstance(uncorrelated, bool):
        uncorrelated = combinations(alphabet.variables, 2) if uncorrelated else ()
    pairs = set()
    for pair in uncorrelated:
        columns = sorted(map(alphabet.column, parse(pair)))
        if len(columns) != 2 or columns[0] == columns[1]:
            raise ValueError(
                f"uncorrelated must list pairs of different variables; got {pair!r}."
            )
        pairs.add((columns[0], columns[1]))
    pattern = Pattern(
        alphabet.encode(slots),
        frozenset(map(alphabet.column, parse(zero_mean))),
        frozenset(pairs),
        bool(is_complex or proper or any(name.endswith("*") for name in slots)),
        bool(proper),
    )
    return Formula(alphabet, pattern, method)
