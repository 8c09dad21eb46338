"""Epochs that carry their channels' names, as a data frame carries its columns'."""

from typing import Any

import numpy as np


class NamedEpochs(np.ndarray[Any, Any]):
    """An array with the attribute ``channel_names``, which no view of it inherits."""

    channel_names: list[str] | None = None


def with_channel_names(epochs: Any, names: list[str]) -> Any:
    """Name the channels of an array of epochs, or of each epoch in a list."""
    if isinstance(epochs, list):
        return [with_channel_names(epoch, names) for epoch in epochs]
    if not isinstance(epochs, np.ndarray):
        return epochs
    named = epochs.view(NamedEpochs)
    named.channel_names = names
    return named


def channel_names(epochs: Any) -> list[str] | None:
    """Return the names that some epochs carry, if any."""
    first = epochs[0] if isinstance(epochs, list) and epochs else epochs
    return first.channel_names if isinstance(first, NamedEpochs) else None
