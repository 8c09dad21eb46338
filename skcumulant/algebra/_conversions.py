"""Conversions between moments, cumulants and sample means, as users call them."""

from collections.abc import Callable, Sequence
from typing import Any

from . import _recursions, _sampling
from ._expression import Expression
from ._names import Alphabet, Names, parse
from ._numbers import as_rows
from ._polynomial import Monomial, Polynomial, Subset, substitute
from ._size import check_size


def _product(factors: Sequence[Names]) -> tuple[Monomial, Alphabet]:
    parsed = [parse(f) for f in ([factors] if isinstance(factors, str) else factors)]
    if not parsed or not all(parsed):
        raise ValueError("Every factor must name at least one variable, as in 'xy'.")
    alphabet = Alphabet(name for factor in parsed for name in factor)
    return tuple(sorted(map(alphabet.encode, parsed))), alphabet


def cumulant_in_moments(entry: Names) -> Expression:
    """Write a joint cumulant in raw moments.

    Parameters
    ----------
    entry : str or sequence
        The slots, as in :func:`derive`.

    Returns
    -------
    cumulant : Expression
        A polynomial in moments.

    Examples
    --------
    >>> from skcumulant.algebra import cumulant_in_moments
    >>> cumulant_in_moments("xxx")
    <x^3> - 3 <x^2> <x> + 2 <x>^3
    """
    (subset,), alphabet = _product([entry])
    check_size(subset)
    return Expression(_recursions.cumulant_in_moments(subset), alphabet, "moment")


def moment_in_cumulants(entry: Names) -> Expression:
    """Write a raw joint moment in cumulants.

    Parameters
    ----------
    entry : str or sequence
        The factors of the moment, as in :func:`derive`.

    Returns
    -------
    moment : Expression
        A polynomial in cumulants.

    Examples
    --------
    >>> from skcumulant.algebra import moment_in_cumulants
    >>> moment_in_cumulants("xy")
    C2(x, y) + C1(x) C1(y)
    """
    (subset,), alphabet = _product([entry])
    check_size(subset)
    return Expression(_recursions.moment_in_cumulants(subset), alphabet, "cumulant")


def expected_product(sample_means: Sequence[Names], m: Any) -> Expression:
    """Return the expectation of a product of sample means over m independent rows.

    Parameters
    ----------
    sample_means : sequence of str or sequences
        The variables under each mean: ``["xx", "x"]`` is the product [x^2] [x].
    m : int or sympy.Symbol
        The number of rows.

    Returns
    -------
    expectation : Expression
        A polynomial in moments.

    Examples
    --------
    >>> from skcumulant.algebra import expected_product
    >>> expected_product(["x", "y"], 4)
    1/4 <x y> + 3/4 <x> <y>
    """
    product, alphabet = _product(sample_means)
    check_size(product)
    return Expression(
        _sampling.expectation({product: 1}, as_rows(m, 1)), alphabet, "moment"
    )


def polykay(cumulants: Sequence[Names], m: Any) -> Expression:
    """Return the unbiased estimator of a product of cumulants.

    Parameters
    ----------
    cumulants : sequence of str or sequences
        The slots of each cumulant: ``["xx", "xx"]`` is the squared variance.
    m : int or sympy.Symbol
        The number of rows, at least the sum of the orders.

    Returns
    -------
    estimator : Expression
        A polynomial in sample means.

    Examples
    --------
    >>> from skcumulant.algebra import polykay
    >>> polykay(["x", "y"], 4)
    - 1/3 [x y] + 4/3 [x] [y]
    """
    product, alphabet = _product(cumulants)
    check_size(sum(product, ()))
    rows = as_rows(m, sum(map(len, product)))
    target = _recursions.to_central(
        substitute({product: 1}, _recursions.cumulant_in_moments)
    )
    means = _recursions.to_raw(_sampling.unbiased(target, rows))
    return Expression(means, alphabet, "sample mean")


def _widened(tensor: Any) -> Any:
    kind = getattr(getattr(tensor, "dtype", None), "kind", "O")
    return tensor if kind == "O" else tensor.astype(complex if kind == "c" else float)


def _convert(
    tensors: Sequence[Any], expand: Callable[[Subset], Polynomial]
) -> list[Any]:
    shapes = [getattr(tensor, "shape", ()) for tensor in tensors]
    if any(isinstance(tensor, list | tuple) for tensor in tensors):
        raise TypeError("Give each tensor as an array, for example with numpy.asarray.")
    if any(shape != shapes[0][:1] * order for order, shape in enumerate(shapes, 1)):
        raise ValueError(
            "Give the orders 1, 2, ... in turn, as numbers or as arrays of the shapes "
            f"(p,), (p, p), ...; got the shapes {shapes}."
        )
    check_size(at if shapes[0] else 0 for at in range(len(tensors)))
    tensors = [_widened(tensor) for tensor in tensors]
    converted = []
    for order in range(1, len(tensors) + 1):
        slots = tuple(range(0, 2 * order, 2)) if shapes[0] else (0,) * order
        total = 0
        for term, product in expand(slots).items():
            for subset in term:
                factor = tensors[len(subset) - 1]
                if shapes[0]:
                    factor = factor[
                        tuple(slice(None) if s in subset else None for s in slots)
                    ]
                product = product * factor
            total = total + product
        converted.append(total)
    return converted


def moments_to_cumulants(moments: Sequence[Any]) -> list[Any]:
    """Convert the raw moments of a distribution to its cumulants.

    Applied to the moments of a sample, this gives biased estimates.

    Parameters
    ----------
    moments : sequence
        The orders 1 to n: arrays of the shapes (p,), (p, p), ..., or for one variable
        numbers or SymPy expressions.

    Returns
    -------
    cumulants : list
        The orders 1 to n, in the same shapes.

    Examples
    --------
    >>> from skcumulant.algebra import moments_to_cumulants
    >>> moments_to_cumulants([1, 2, 6, 24])  # the exponential distribution
    [1, 1, 2, 6]
    """
    return _convert(moments, _recursions.cumulant_in_moments)


def cumulants_to_moments(cumulants: Sequence[Any]) -> list[Any]:
    """Convert the cumulants of a distribution to its raw moments.

    Parameters
    ----------
    cumulants : sequence
        The orders 1 to n: arrays of the shapes (p,), (p, p), ..., or for one variable
        numbers or SymPy expressions.

    Returns
    -------
    moments : list
        The orders 1 to n, in the same shapes.

    Examples
    --------
    >>> from skcumulant.algebra import cumulants_to_moments
    >>> cumulants_to_moments([0, 1, 0, 0, 0, 0])  # the standard Gaussian
    [0, 1, 0, 3, 0, 15]
    """
    return _convert(cumulants, _recursions.moment_in_cumulants)
