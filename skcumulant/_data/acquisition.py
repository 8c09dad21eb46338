"""How one of MNE's recordings was taken and prepared, as far as its numbers show it."""

from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from .._util.arrays import Array

# Channels sum to zero if the sum is this small beside them. Files hold 7 digits.
_CANCELS = 1e-4
# The samples that tell whether they do.
_PROBE = 1024
# MNE's kind of a projector to the average reference.
_AVERAGE = 10
BY_PROJECTOR = "the average reference, by a projector"


class Acquisition(NamedTuple):
    """The facts about the channels that are read, in built-in types."""

    #: In samples per second.
    rate: float
    bads: tuple[str, ...]
    #: In words that follow "has". What follows a comma does not change the data.
    reference: str
    #: The description of each active projector, and a checksum of its vectors.
    projectors: tuple[tuple[str, int], ...]
    compensation_grade: int

    @classmethod
    def from_mne(cls, X: Any, channels: list[str], values: Array) -> "Acquisition":
        """Describe some channels, whose values are (..., channels, times)."""
        info = X.info
        return cls(
            rate=float(info["sfreq"]),
            bads=tuple(name for name in channels if name in info["bads"]),
            reference=_reference(X, channels, values),
            projectors=_projectors(info, channels),
            compensation_grade=int(X.compensation_grade or 0),
        )


def _possible_references(probe: Array) -> list[Array]:
    """Return the sets of channels that may sum to zero, the likeliest first."""
    products = probe @ probe.T
    powers = products.diagonal()
    is_flat = powers == 0
    power_of_sums = powers + 2 * products + powers[:, None]
    quietest = ((power_of_sums + 1e-300) / (powers + 1e-300)).argmin()
    in_quietest_pair = np.isin(range(len(probe)), divmod(quietest, len(probe)))
    # Any set shows in the least eigenvector, unless other channels are dependent too.
    least = np.abs(np.linalg.eigh(products + np.diag(is_flat)).eigenvectors[:, 0])
    in_least_eigenvector = least > least.max() / 2
    return [np.ones(len(probe), bool), in_quietest_pair, in_least_eigenvector, is_flat]


def _reference(X: Any, channels: list[str], values: Array) -> str:
    """Name the reference. MNE notes only that one was set; its channels sum to zero."""
    if any(each["active"] and each["kind"] == _AVERAGE for each in X.info["projs"]):
        return BY_PROJECTOR
    types = dict(zip(X.ch_names, X.get_channel_types(), strict=True))
    eeg = np.flatnonzero([types[name] == "eeg" for name in channels])
    if not (X.info["custom_ref_applied"] and len(eeg)):
        return "the reference that it was recorded with"
    by_channel = np.moveaxis(values[..., :_PROBE], -2, 0)[eeg].reshape(len(eeg), -1)
    probe = np.nan_to_num(by_channel[:, :_PROBE])
    for is_used in _possible_references(probe):
        own = probe[is_used]
        if len(own) and np.abs(own.sum(axis=0)).sum() <= _CANCELS * np.abs(own).sum():
            names = " and ".join(sorted(repr(channels[at]) for at in eeg[is_used]))
            return (
                "the average reference" if is_used.all() else f"the reference {names}"
            )
    return "a custom reference"


def _projectors(info: Any, channels: list[str]) -> tuple[tuple[str, int], ...]:
    found = []
    for projector in info["projs"]:
        data = projector["data"]
        places = {name: at for at, name in enumerate(data["col_names"])}
        columns = [places[name] for name in channels if name in places]
        # A file keeps the vectors in single precision.
        vectors = np.ascontiguousarray(data["data"][:, columns], np.float32)
        if projector["active"] and vectors.any() and projector["kind"] != _AVERAGE:
            found.append((str(projector["desc"]), crc32(vectors.tobytes())))
    return tuple(sorted(found))
