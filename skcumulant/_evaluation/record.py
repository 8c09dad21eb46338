"""Resolved settings, as they are saved and sent."""

from dataclasses import dataclass, fields
from typing import Any


@dataclass(frozen=True)
class Record:
    """Fields of built-in types. What a subclass caches beside them never travels."""

    def settings(self) -> dict[str, Any]:
        """Return the fields, by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(self.settings().values())
