"""Pickle classes under their public names."""

import pkgutil
import sys
from dataclasses import dataclass
from typing import Any, SupportsIndex

_PACKAGE = __name__.partition(".")[0]


@dataclass(frozen=True)
class _PublicClass:
    """Stands for an exported class, and is pickled as its public name."""

    name: str

    def __reduce__(self) -> tuple[Any, tuple[str]]:
        return pkgutil.resolve_name, (f"{_PACKAGE}:{self.name}",)

    def __call__(self, *arguments: Any) -> Any:
        return getattr(sys.modules[_PACKAGE], self.name)(*arguments)


class PublicName:
    """Makes a pickle name the class where it is exported, so that modules can move."""

    def _blank_arguments(self) -> tuple[Any, ...]:
        """Return what the constructor needs, before the state is put in."""
        return ()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        name = type(self).__name__
        if getattr(sys.modules[_PACKAGE], name, None) is not type(self):
            return super().__reduce_ex__(protocol)
        return _PublicClass(name), self._blank_arguments(), self.__getstate__()
