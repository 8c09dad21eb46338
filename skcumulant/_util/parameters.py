"""Check parameters, and resolve the columns that they name to positions."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

#: "all", "diagonal", or the positions of the columns of each entry.
Entries = str | tuple[tuple[int, ...], ...]
Keys = list[str] | None
MAX_ROWS = 2**62
MAX_ORDER = 8
MAX_JOINT_ORDER = 6
NAN_POLICIES = ("raise", "omit", "propagate")


def is_flag(value: Any) -> bool:
    """Tell whether a value is a bool, of Python or of NumPy."""
    return isinstance(value, bool | np.bool_)


def is_integer(value: Any) -> bool:
    """Tell whether a value is an integer, and not a bool."""
    return isinstance(value, numbers.Integral) and not is_flag(value)


def is_collection(value: Any) -> bool:
    """Tell whether a value is a list or the like, and can be read more than once."""
    return (
        isinstance(value, Iterable)
        and hasattr(value, "__len__")
        and not isinstance(value, str | bytes | Mapping)
        and getattr(value, "ndim", 1) > 0
    )


def check_choice(name: str, value: Any, choices: Sequence[Any]) -> Any:
    """Return a value that is one of the choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        options = ", ".join(map(repr, choices))
        raise ValueError(f"{name} must be one of {options}; got {value!r}.")
    return choices[choices.index(value)]


def check_flag(name: str, value: Any) -> bool:
    """Return a bool."""
    if not is_flag(value):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return an integer within bounds."""
    if not is_integer(value) or value < least or (most is not None and value > most):
        bounds = f"from {least} to {most}"
        if most in (None, MAX_ROWS):
            bounds = f"of at least {least}" + ", and at most 2**62" * bool(most)
        raise ValueError(f"{name} must be an integer {bounds}; got {value!r}.")
    return int(value)


def check_positive(name: str, value: Any, *, allow_infinity: bool = False) -> float:
    """Return a real number above zero."""
    is_real = isinstance(value, numbers.Real) and not is_flag(value)
    if not (is_real and value > 0 and (allow_infinity or value < np.inf)):
        raise ValueError(f"{name} must be a positive number; got {value!r}.")
    return float(value)


def check_share(name: str, value: Any) -> float:
    """Return a real number between 0 and 1."""
    if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
        raise ValueError(f"{name} must lie between 0 and 1; got {value!r}.")
    return float(value)


def _distinct_integers(
    name: str, noun: str, values: Any, least: int, most: int | None
) -> tuple[int, ...]:
    listed = [values] if is_integer(values) else values
    if not is_collection(listed) or not len(listed):
        raise ValueError(f"{name} must list at least one {noun}; got {values!r}.")
    checked = [check_integer(f"Each of {name}", each, least, most) for each in listed]
    if len(set(checked)) < len(checked):
        raise ValueError(f"{name} must name each {noun} once; got {values!r}.")
    return tuple(sorted(checked))


def check_orders(orders: Any, least: int = 1, most: int = MAX_ORDER) -> tuple[int, ...]:
    """Return distinct orders, sorted. A single integer stands for itself."""
    return _distinct_integers("orders", "order", orders, least, most)


def check_counts(name: str, counts: Any, most: int | None = None) -> tuple[int, ...]:
    """Return distinct positive integers, sorted. A single one stands for itself."""
    return _distinct_integers(name, "number", counts, 1, most)


def _key(label: Any) -> str:
    return str(tuple(map(str, label))) if isinstance(label, tuple) else str(label)


def comparable_labels(labels: Sequence[Any] | None) -> Keys:
    """Return labels of any kind in a form that can be compared and saved."""
    return None if labels is None else [*map(_key, labels)]


class Columns:
    """The columns of X. An integer is always a position, never a label."""

    def __init__(
        self, count: int, names: Sequence[str] | None, keys: Keys = None
    ) -> None:
        self.count = count
        self.names = None if names is None else list(names)
        #: The labels of any type, as ``comparable_labels`` gives them.
        self.keys = keys or self.names

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Columns) and (self.count, self.names) == (
            other.count,
            other.names,
        )

    def require_same_keys(self, other: "Keys | Columns", name: str) -> None:
        """Refuse columns whose labels show that they come in another order."""
        old = self.keys
        new = other.keys if isinstance(other, Columns) else other
        if old and new and old != new and set(old) == set(new):
            raise ValueError(
                f"The columns of {name} are labelled {new!s:.200}, where {old!s:.200} "
                "is expected. Give them in the same order."
            )

    def position(self, parameter: str, column: Any) -> int:
        """Return the position of a column that is given by position or name."""
        if is_integer(column):
            if not -self.count <= column < self.count:
                raise ValueError(
                    f"{parameter} refers to column {column}, but X has {self.count} "
                    f"feature(s). Integers are positions, from 0 to {self.count - 1}."
                )
            return int(column) % self.count
        if not isinstance(column, str):
            raise ValueError(
                f"{parameter} must give columns by position or name; got {column!r}."
            )
        if self.names is None:
            raise ValueError(
                f"{parameter} names the column {column!r}, but X has no column names. "
                "Give positions, or a DataFrame whose columns are strings."
            )
        if self.names.count(column) > 1:
            raise ValueError(
                f"{parameter} names the column {column!r}, but X has several of that "
                "name. Give its position."
            )
        if column not in self.names:
            known = ", ".join(map(repr, self.names[:20]))
            if self.count > 20:
                known += ", ..."
            raise ValueError(
                f"{parameter} names the unknown column {column!r}. X has {known}."
            )
        return self.names.index(column)

    def positions(self, parameter: str, columns: Any) -> tuple[int, ...]:
        """Return the positions of a tuple of columns."""
        if not is_collection(columns) or not len(columns):
            raise ValueError(
                f"{parameter} must be a list of tuples of columns, such as [(0, 1)]; "
                f"one item is {columns!r}."
            )
        return tuple(self.position(parameter, column) for column in columns)

    def zero_mean(self, value: Any) -> tuple[int, ...]:
        """Resolve a bool, a mask, or positions or names."""
        if is_flag(value):
            return tuple(range(self.count)) if value else ()
        if not (is_collection(value) or isinstance(value, str)):
            raise ValueError(
                "zero_mean must be a bool, a boolean mask, or a list of positions or "
                f"names; got {value!r}."
            )
        items = [value] if isinstance(value, str) else list(value)
        if items and all(map(is_flag, items)):
            if len(items) != self.count:
                raise ValueError(
                    f"zero_mean is a mask of length {len(items)}, but X has "
                    f"{self.count} feature(s). Give one bool for each."
                )
            return tuple(at for at, flag in enumerate(items) if flag)
        found = [self.position("zero_mean", item) for item in items]
        if len(set(found)) < len(found):
            raise ValueError(
                f"zero_mean lists a column twice: {value!r}. Integers are positions; "
                "write a mask with True and False."
            )
        return tuple(sorted(found))

    def uncorrelated(self, value: Any) -> bool | tuple[tuple[int, int], ...]:
        """Resolve a bool or a list of pairs."""
        if is_flag(value):
            return True if value else ()
        if not is_collection(value):
            raise ValueError(
                f"uncorrelated must be a bool or a list of pairs; got {value!r}."
            )
        pairs = set()
        for item in value:
            pair = self.positions("uncorrelated", item)
            if len(pair) != 2 or pair[0] == pair[1]:
                raise ValueError(
                    f"uncorrelated must list pairs of different columns; got {item!r}."
                )
            pairs.add((min(pair), max(pair)))
        return tuple(sorted(pairs))

    def _listed(self, value: Any) -> tuple[tuple[int, ...], ...]:
        """Resolve a list of entries. There may be millions, of only a few columns."""
        items = value.tolist() if isinstance(value, np.ndarray) else value
        if set(map(type, items)) <= {tuple, list} and all(items):
            kinds = set(map(type, chain.from_iterable(items)))
            if all(
                kind in (int, str) or issubclass(kind, np.integer) for kind in kinds
            ):
                columns = dict.fromkeys(chain.from_iterable(items))
                place = {each: self.position("entries", each) for each in columns}
                if all(each == at for each, at in place.items()) and kinds == {int}:
                    return tuple(map(tuple, items))
                return tuple(tuple(map(place.__getitem__, item)) for item in items)
        return tuple(self.positions("entries", item) for item in items)

    def entries(self, value: Any, orders: Sequence[int]) -> Entries:
        """Resolve "all", "diagonal", or tuples as long as one of the orders."""
        if isinstance(value, str) and value in ("all", "diagonal"):
            entries: Entries = str(value)
            is_joint = value == "all" and self.count > 1
            too_high = is_joint and max(orders) > MAX_JOINT_ORDER
        elif is_collection(value) and len(value):
            entries = self._listed(value)
            lengths = set(map(len, entries))
            for given, entry in (
                zip(value, entries, strict=True) if lengths - {*orders} else ()
            ):
                if len(entry) not in orders:
                    wanted = " or ".join(map(str, orders))
                    raise ValueError(
                        f"The entry {given!r} has {len(entry)} slot(s), but the order "
                        f"is {wanted}. Give one column for each slot."
                    )
            too_high = max(lengths) > MAX_JOINT_ORDER and any(
                len(e) > MAX_JOINT_ORDER and len(set(e)) > 1 for e in entries
            )
        else:
            raise ValueError(
                "entries must be 'all', 'diagonal' or a list of tuples of columns; got "
                f"{value!r}."
            )
        if too_high:
            raise ValueError(
                f"An order above {MAX_JOINT_ORDER} is only for entries of a single "
                "column. Use entries='diagonal', or a lower order."
            )
        return entries


class Channels(Columns):
    """The columns of X that hold data. Parameters refer to them as columns of X."""

    def __init__(self, columns: Columns, is_channel: Sequence[bool]) -> None:
        self._columns = columns
        self._places = [at for at, flag in enumerate(is_channel) if flag]
        names = None
        if columns.names is not None:
            names = [columns.names[at] for at in self._places]
        super().__init__(len(self._places), names)

    def position(self, parameter: str, column: Any) -> int:
        """Return the position, among the channels, of a column of X."""
        at = self._columns.position(parameter, column)
        if at not in self._places:
            raise ValueError(
                f"{parameter} refers to column {column!r}, which holds the labels of "
                "group_by. Name only channels; positions count all columns of X."
            )
        return self._places.index(at)

    def zero_mean(self, value: Any) -> tuple[int, ...]:
        """Resolve as for any columns. A mask may cover those of the labels too."""
        is_mask = is_collection(value) and all(map(is_flag, value))
        if is_mask and len(value) == self._columns.count:
            value = np.array(value)[self._places]
        return super().zero_mean(value)


def _comparable(value: Any) -> Any:
    return tuple(map(_comparable, value)) if is_collection(value) else value


def refuse_changes(
    old: Mapping[str, Any], new: Mapping[str, Any], *, in_merge: bool = False
) -> None:
    """Refuse settings that differ within a stream, or between shards."""
    changed = ", ".join(
        name
        for name in old
        if old[name] is not new[name]
        and not (type(old[name]) is type(new[name]) is tuple and old[name] == new[name])
        and _comparable(old[name]) != _comparable(new[name])
    )
    if changed and in_merge:
        raise ValueError(
            "Only shards with the same settings can be merged, but these differ in "
            f"{changed}. Fit clones of one estimator."
        )
    if changed:
        raise ValueError(
            f"Parameters were changed in mid-stream: {changed}. Set them back, or call "
            "fit to start anew."
        )


def require_rows(
    found: float, needed: int, what: str, remedy: str = "Give more rows."
) -> None:
    """Refuse too few rows. ``what`` has them, and starts the message."""
    if found < needed:
        raise ValueError(
            f"{what} has {found:.12g} sample(s), but this needs at least {needed} "
            f"rows. {remedy}"
        )


def as_seed(random_state: Any) -> int:
    """Return a seed. An integer is its own; a generator, or None, gives a new one."""
    if is_integer(random_state):
        return check_integer("random_state", random_state, 0)
    if random_state is None:
        # As in scikit-learn, None follows NumPy's global state.
        return int.from_bytes(np.random.bytes(8))  # noqa: NPY002
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8))
    raise ValueError(
        "random_state must be an integer, None, or a Generator or RandomState of "
        f"NumPy; got {random_state!r}."
    )
