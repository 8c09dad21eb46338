"""A signal and perhaps its background, whose cumulants are subtracted."""

from collections.abc import Iterable, Mapping

from .._data.chunks import Chunks
from .._util.arrays import Array
from .._util.threads import Threads
from .samples.blocks import BlockedSample
from .samples.sample import Cumulants, Sample
from .spec import Spec

#: Under the names "X" and, if there is one, "background".
Samples = dict[str, Sample]


def spec_for(name: str, spec: Spec) -> Spec:
    """Return the spec of X or of the background, of which nothing is declared."""
    return spec if name == "X" else spec.undeclared()


def empty_samples(spec: Spec, names: Iterable[str]) -> Samples:
    """Return samples of no rows."""
    return {name: Sample.empty(spec_for(name, spec)) for name in sorted(names)}


def update_samples(
    samples: Samples, data: dict[str, Chunks], threads: Threads
) -> Samples:
    """Add rows to the samples of their names."""
    return samples | {
        name: samples[name].update(chunks, threads) for name, chunks in data.items()
    }


def merge_samples(first: Samples, second: Samples) -> Samples:
    """Merge the samples of two shards, name by name."""
    shared = first.keys() & second.keys()
    return first | second | {name: first[name].merge(second[name]) for name in shared}


def less_background(found: dict[str, Cumulants]) -> Cumulants:
    """Return the cumulants of the signal alone, given those of each recording."""
    if noise := found.get("background"):
        return {key: values - noise[key] for key, values in found["X"].items()}
    return found["X"]


def signal_cumulants(samples: Mapping[str, Sample | BlockedSample]) -> Cumulants:
    """Return the estimates (entries, groups) of the signal alone."""
    return less_background({name: each.cumulants() for name, each in samples.items()})


def arranged(spec: Spec, values: Cumulants) -> Cumulants:
    """Give the values (entries, 1) of a table without groups their public shapes."""
    return {n: spec.selection(n).arrange(values[n][:, 0].copy()) for n in spec.orders}


def signal_tensors(samples: Samples) -> dict[int, Array]:
    """Return the signal's cumulants in those shapes, by order."""
    found = arranged(samples["X"].spec, signal_cumulants(samples))
    return {int(order): tensor for order, tensor in found.items()}
