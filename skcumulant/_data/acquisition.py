"""How one of MNE's recordings was taken and prepared, as far as its numbers show it."""

from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from .._util.arrays import Array

# Channels sum to zero if the sum is this small beside them. Files hold 7 digits.
_CANCELS = 1e-4
# The samples that tell whether they do.
_PROBE = 256


class Acquisition(NamedTuple):
    """The facts about the channels that are read, in built-in types."""

    #: In samples per second.
    rate: float
    bads: tuple[str, ...]
    #: In words that follow "has".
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


def _reference(X: Any, channels: list[str], values: Array) -> str:
    """Name the reference. MNE notes only that one was set; the values show which."""
    if not X.info["custom_ref_applied"]:
        return "the reference that it was recorded with"
    types = dict(zip(X.ch_names, X.get_channel_types(), strict=True))
    eeg = [at for at, name in enumerate(channels) if types[name] == "eeg"]
    probe = np.nan_to_num(values[..., eeg, :_PROBE])
    if np.abs(probe.sum(axis=-2)).sum() < _CANCELS * np.abs(probe).sum():
        return "the average reference"
    flat = [channels[at] for at in eeg if not values[..., at, :].any()]
    return f"the reference {flat[0]!r}" if len(flat) == 1 else "a custom reference"


def _projectors(info: Any, channels: list[str]) -> tuple[tuple[str, int], ...]:
    found = []
    for projector in info["projs"]:
        data = projector["data"]
        places = {name: at for at, name in enumerate(data["col_names"])}
        columns = [places[name] for name in channels if name in places]
        # A file keeps the vectors in single precision.
        vectors = np.ascontiguousarray(data["data"][:, columns], np.float32)
        if projector["active"] and vectors.any():
            found.append((str(projector["desc"]), crc32(vectors.tobytes())))
    return tuple(sorted(found))
