"""What MNE knows of the channels, and what its own ICA makes of that."""

import pickle
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._data.mne_objects import is_raw
from ..._saving.plain import saved_as
from ..._util.arrays import Array
from ..._util.messages import import_extra
from ..whitening.principal_axes import Whitening, require_variation

# MNE takes projection vectors as the same if their singular values differ by this much.
_SAME_VECTOR = 1e-2
# A white direction of which a projector leaves less than this is gone.
_GONE = 1e-7


def projected_vectors(info: Any) -> Array:
    """Return orthonormal columns that span what the active projectors remove."""
    vectors = []
    for projector in info["projs"]:
        data = projector["data"]
        for row in data["data"] if projector["active"] else ():
            weights = dict(zip(data["col_names"], row, strict=True))
            vector = np.array(
                [weights.get(name, 0) for name in info["ch_names"]], float
            )
            if vector.any():
                vectors.append(vector / np.linalg.norm(vector))
    if not vectors:
        return np.empty((info["nchan"], 0))
    axes, lengths, _ = np.linalg.svd(np.transpose(vectors), full_matrices=False)
    basis = axes[:, lengths > _SAME_VECTOR * lengths[0]]
    # Rounding must not leak volts into channels that measure teslas.
    return np.where(np.any(vectors, axis=0)[:, None], basis, 0)


def scales_by_type(types: list[str], mean: Array, variances: Array) -> Array:
    """Return the deviation of all values of each channel's type, as MNE does."""
    scales = np.ones(len(types))
    for kind in set(types):
        own = np.equal(types, kind)
        scales[own] = np.sqrt(variances[own].mean() + mean[own].var()) or 1
    return scales


@saved_as("sensors")
@dataclass(frozen=True, eq=False)
class Sensors:
    """The channels of one of MNE's objects that a fit reads."""

    types: list[str]
    #: What ``projected_vectors`` gives.
    projected: Array
    #: Their ``Info``, as a pickle of its own, so that a fit loads without MNE.
    saved_info: bytes
    is_raw: bool

    @classmethod
    def from_recording(cls, recording: Any, names: list[str]) -> "Sensors":
        """Describe some channels of a recording."""
        mne = import_extra("mne", "mne")
        picks = [recording.ch_names.index(name) for name in names]
        info = mne.pick_info(recording.info, picks, verbose=False)
        types = list(info.get_channel_types())
        return cls(
            types, projected_vectors(info), pickle.dumps(info), is_raw(recording)
        )

    @property
    def n_projected(self) -> int:
        """The directions that the projectors remove."""
        return self.projected.shape[1]

    @property
    def projector(self) -> Array:
        """The matrix that removes them."""
        return np.eye(len(self.types)) - self.projected @ self.projected.T

    def info(self) -> Any:
        """Return a copy of the channels' ``Info``."""
        import_extra("mne", "mne")
        return pickle.loads(self.saved_info)

    def seen(self, whole: Whitening) -> Whitening:
        """Apply the projectors before a whitening, and give each type its scale."""
        mean = self.projector @ whole.mean
        root = self.projector @ whole.backward
        variances = np.sum(np.abs(root) ** 2, axis=1)
        scales = scales_by_type(self.types, mean, variances)
        forward = whole.forward
        if self.n_projected:
            axes, lengths, _ = np.linalg.svd(
                root / scales[:, None], full_matrices=False
            )
            kept = lengths > _GONE * lengths[0]
            require_variation(int(kept.sum()))
            forward = (axes[:, kept] / lengths[kept]).conj().T / scales @ self.projector
            root = scales[:, None] * axes[:, kept] * lengths[kept]
        return Whitening(mean, forward, root, variances, scales=scales, root=root)
