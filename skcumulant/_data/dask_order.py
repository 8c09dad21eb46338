"""What a Dask frame's expression says of the order of its rows."""

from typing import Any

_SHUFFLES = ("Shuffle", "ShuffleBase", "Merge", "JoinRecursive", "DropDuplicates")


def sort_keys_after_shuffle(frame: Any) -> list[Any] | None:
    """Return the columns that the last shuffle sorts by, or None if there is none.

    Rows that agree in all of those come in an order that changes from run to run.
    """
    steps = [frame.expr]
    while steps:
        step = steps.pop(0)
        kinds = {kind.__name__ for kind in type(step).__mro__}
        inputs = step.dependencies()
        if inputs and max(each.npartitions for each in inputs) > 1:
            if "SortValues" in kinds:
                return list(step.by)
            if "SetIndex" in kinds:
                return [step._meta.index.name]
            is_broadcast = min(each.npartitions for each in inputs) == 1
            if kinds.intersection(_SHUFFLES) and not is_broadcast:
                return []
        steps += inputs
    return None
