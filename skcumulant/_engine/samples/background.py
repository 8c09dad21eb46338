"""A signal and perhaps its background, whose cumulants are subtracted."""

from collections.abc import Iterable

from ..._data.chunks import Chunks
from ..._util.threads import Threads
from ..spec import Spec
from .adding import merged, with_rows
from .sample import Accumulator, Cumulants

#: Under the names "X" and "background".
Accumulators = dict[str, Accumulator]


def empty_accumulators(spec: Spec, names: Iterable[str]) -> Accumulators:
    """Return accumulators of no rows. Nothing is declared of a background."""
    return {
        name: Accumulator.empty(spec if name == "X" else spec.undeclared())
        for name in sorted(names)
    }


def extended(
    recordings: Accumulators, data: dict[str, Chunks], threads: Threads
) -> Accumulators:
    """Add rows to the accumulators of their names."""
    return recordings | {
        name: with_rows(recordings[name], chunks, threads)
        for name, chunks in data.items()
    }


def pooled_accumulators(first: Accumulators, second: Accumulators) -> Accumulators:
    """Pool the accumulators of two shards, name by name."""
    shared = first.keys() & second.keys()
    both = {name: merged(first[name], second[name], Threads()) for name in shared}
    return first | second | both


def less_background(found: dict[str, Cumulants]) -> Cumulants:
    """Return the cumulants of the signal alone, given those of each recording."""
    if noise := found.get("background"):
        return {key: values - noise[key] for key, values in found["X"].items()}
    return found["X"]


def signal_cumulants(recordings: Accumulators) -> Cumulants:
    """Return the estimates (entries, 1) of the signal alone."""
    return less_background(
        {name: each.cumulants() for name, each in recordings.items()}
    )


def arranged(spec: Spec, values: Cumulants) -> Cumulants:
    """Give values (entries, 1) the shapes that users see."""
    return {n: spec.selection(n).arrange(values[n][:, 0].copy()) for n in spec.orders}
