"""polars, which may be missing only where it cannot run."""

import os
import sysconfig
from importlib import import_module
from importlib.util import find_spec

import pytest

_CANNOT_RUN = sysconfig.get_config_var("Py_GIL_DISABLED") or "WINEPREFIX" in os.environ
LACKS_POLARS = _CANNOT_RUN and not find_spec("polars")
_REASON = "polars runs neither on free-threaded Python nor under Wine"


class _Skipping:
    """Ends a test at its first use of polars."""

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        pytest.skip(_REASON)


pl = _Skipping() if LACKS_POLARS else import_module("polars")

#: The names of the frames that ``set_output`` can give.
OUTPUTS = [
    "pandas",
    pytest.param(
        "polars", marks=pytest.mark.skipif(bool(LACKS_POLARS), reason=_REASON)
    ),
]
