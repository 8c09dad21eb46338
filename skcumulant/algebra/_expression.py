"""Polynomials as users see them."""

from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from itertools import groupby
from math import prod
from typing import Any

from ._names import Alphabet
from ._numbers import as_coefficient, sympy
from ._polynomial import Monomial, Polynomial, Subset

Term = tuple[tuple[str, ...], ...]

# For each kind of factor: its plain text, and its LaTeX.
_BRACKETS = {
    "sample mean": ("[{}]", r"\overline{{{}}}"),
    "moment": ("<{}>", r"\langle {} \rangle"),
}


def _powers(items: tuple[Any, ...]) -> list[tuple[Any, int]]:
    return [(item, len(list(copies))) for item, copies in groupby(items)]


class Expression(Mapping[Term, Any]):
    """An exact polynomial in sample means, moments or cumulants.

    It maps each term to its coefficient: a ``Fraction``, or a SymPy expression if m is
    a symbol. A term is a tuple of factors, and a factor a tuple of names; for a look-up
    their order is free, and a factor may be a string of letters. Printed, ``[x y]`` is
    a sample mean, ``<x y>`` a moment and ``C2(x, y)`` a cumulant. A notebook shows
    LaTeX.

    The functions of this module make expressions; the constructor is not public.

    Attributes
    ----------
    kind : {"sample mean", "moment", "cumulant"}
        What a factor stands for.

    Examples
    --------
    >>> from skcumulant.algebra import derive
    >>> estimator = derive("xx").coefficients(5)
    >>> estimator
    5/4 [x^2] - 5/4 [x]^2
    >>> estimator["x", "x"]
    Fraction(-5, 4)
    >>> estimator.evaluate({"xx": 17, "x": 3})
    Fraction(10, 1)
    """

    def __init__(self, terms: Polynomial, alphabet: Alphabet, kind: str) -> None:
        self.kind = kind
        self._alphabet = alphabet
        ordered = sorted(terms, key=lambda t: (len(t), sorted(-len(b) for b in t), t))
        self._terms = {term: as_coefficient(terms[term]) for term in ordered}

    def __getitem__(self, term: Any) -> Any:
        factors = [term] if isinstance(term, str) else term
        try:
            return self._terms[tuple(sorted(map(self._alphabet.encode, factors)))]
        except (KeyError, TypeError, ValueError):
            raise KeyError(term) from None

    def __iter__(self) -> Iterator[Term]:
        for term in self._terms:
            yield tuple(map(self._alphabet.decode, _longest_first(term)))

    def __len__(self) -> int:
        return len(self._terms)

    def __repr__(self) -> str:
        return self._render(latex=False)

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.to_latex()}$"

    def evaluate(
        self, values: Mapping[Any, Any] | Callable[[tuple[str, ...]], Any]
    ) -> Any:
        """Put in a value for every factor.

        Parameters
        ----------
        values : mapping or callable
            The value of each factor. A callable is given the factor's tuple of names.

        Returns
        -------
        value : number
            Exact if the values are.
        """
        subsets = {subset for term in self._terms for subset in term}
        if isinstance(values, Mapping):
            known = {self._alphabet.encode(key): value for key, value in values.items()}
            if missing := subsets - known.keys():
                names = ", ".join(self._factor(b, latex=False) for b in sorted(missing))
                raise ValueError(f"Give a value for {names} too.")
        else:
            known = {
                subset: values(self._alphabet.decode(subset)) for subset in subsets
            }
        return sum(
            prod((known[subset] for subset in term), start=coefficient)
            for term, coefficient in self._terms.items()
        )

    def to_latex(self) -> str:
        """Return the expression as LaTeX, without dollar signs.

        Returns
        -------
        latex : str
            Sample means have an overline, and moments angle brackets.
        """
        return self._render(latex=True)

    def to_sympy(self) -> Any:
        """Return the expression in SymPy, which comes with the extra ``sympy``.

        Returns
        -------
        expression : sympy.Expr
            Each factor is a symbol, named by its LaTeX.
        """
        symbol = sympy().Symbol
        return sympy().sympify(
            self.evaluate(
                lambda names: symbol(
                    self._factor(self._alphabet.encode(names), latex=True)
                )
            )
        )

    def _factor(self, subset: Subset, *, latex: bool) -> str:
        names = self._alphabet.decode(subset)
        if latex:
            names = tuple(name.replace("*", "^*") for name in names)
        if self.kind == "cumulant":
            order = f"_{{{len(names)}}}" if latex else len(names)
            return f"C{order}({', '.join(names)})"
        product = " ".join(_power(name, n, latex=latex) for name, n in _powers(names))
        return _BRACKETS[self.kind][latex].format(product)

    def _render(self, *, latex: bool) -> str:
        text = ""
        for term, value in self._terms.items():
            is_exact = isinstance(value, Fraction)
            is_negative = value < 0 if is_exact else value.could_extract_minus_sign()
            size = -value if is_negative else value
            factors = [
                _power(self._factor(subset, latex=latex), n, latex=latex)
                for subset, n in _powers(_longest_first(term))
            ]
            if size != 1:
                factors.insert(0, _coefficient(size, latex=latex))
            text += f" {'-' if is_negative else '+'} " + (
                r" \, " if latex else " "
            ).join(factors)
        return text.removeprefix(" + ").strip() or "0"


def _longest_first(term: Monomial) -> Monomial:
    return tuple(sorted(term, key=len, reverse=True))


def _power(base: str, exponent: int, *, latex: bool) -> str:
    if exponent == 1:
        return base
    return f"{{{base}}}^{{{exponent}}}" if latex else f"{base}^{exponent}"


def _coefficient(value: Any, *, latex: bool) -> str:
    if isinstance(value, Fraction):
        if latex and value.denominator > 1:
            return rf"\frac{{{value.numerator}}}{{{value.denominator}}}"
        return str(value)
    text = sympy().latex(value) if latex else str(value)
    return f"({text})" if value.is_Add else text
