"""Checks that pieces of data belong together: in a stream, a merge or a subtraction."""

from typing import Any

from ._input.parameters import Columns
from ._input.source import Source, as_source

# These say how a result is computed, and not which, so they may change at any time.
_RESOURCES = ("n_jobs", "max_memory", "verbose")


def settings_of(estimator: Any) -> dict[str, str]:
    """Return the parameters that decide a result, in a form that can be compared."""
    parameters = estimator.get_params()
    return {
        name: repr(parameters[name]) for name in parameters if name not in _RESOURCES
    }


def refuse_changes(
    old: dict[str, Any], new: dict[str, Any], *, in_merge: bool = False
) -> None:
    """Refuse settings that differ within a stream, or between shards."""
    changed = [name for name in old if old[name] != new[name]]
    if "conjugate" in changed and "order" not in old:
        is_order = len(old["conjugate"]) != len(new["conjugate"])
        changed[changed.index("conjugate")] = "order" if is_order else "conjugate"
    if changed and in_merge:
        raise ValueError(
            "Only shards with the same settings can be merged, but these differ in "
            f"{', '.join(changed)}. Fit clones of one estimator."
        )
    if changed:
        raise ValueError(
            f"Parameters were changed in mid-stream: {', '.join(changed)}. Set them "
            "back, or call fit to start anew."
        )


def as_background(
    background: Any, columns: Columns, *, allow_epochs: bool = False
) -> Source:
    """Check a recording of the background against the signal's columns."""
    source = as_source(background, "background", allow_epochs=allow_epochs)
    labels = source.table.labels
    is_named = labels is not None and all(isinstance(label, str) for label in labels)
    if source.shape[1] != columns.count or (
        is_named and columns.names is not None and labels != columns.names
    ):
        raise ValueError(
            f"background must have the columns of X, in the same order: X has "
            f"{columns.names or columns.count}, and background has "
            f"{labels if is_named else source.shape[1]}."
        )
    return source
