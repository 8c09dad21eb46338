"""The number of the saved format, and the steps that lead to it from older ones.

A step takes the attributes of an estimator as one format saved them, and returns them
as the next format does. Parameters that a format lacks need no step: they get their
defaults when the estimator is loaded.

A step is frozen: it writes plain dicts, and never through the classes of today, whose
saved form may change. It may call live code only to compute a result that its format
lacked.
"""

import sys
from collections.abc import Callable

from . import (
    format_1,
    format_2,
    format_3,
    format_4,
    format_5,
    spectra,  # noqa: F401  Importing it registers the forms of spectra.
)
from .plain import Plain

#: Raise this, and add a step, when a saved attribute is added or changes its meaning.
FORMAT = 6
_STEPS: dict[int, Callable[[Plain], Plain]] = {
    1: format_1.to_format_2,
    2: format_2.to_format_3,
    3: format_3.to_format_4,
    4: format_4.to_format_5,
    5: format_5.to_format_6,
}
# A pickle names a function, or a test's result, by its module. These have moved.
_OLD_MODULES = ("_kstat", "_named", "_estimators.gaussianity")


def upgraded(saved: Plain, class_name: str, defaults: Plain) -> Plain:
    """Return the attributes of a pickled estimator in the current format.

    Parameters that are newer than the file get the ``defaults`` of their time.
    """
    attributes = dict(saved)
    saved_format = attributes.pop("_format")
    if saved_format > FORMAT:
        raise ValueError(
            f"This {class_name} was saved in format {saved_format}, by a newer "
            f"skcumulant; this one reads up to format {FORMAT}. Upgrade skcumulant."
        )
    if "_state" in attributes:
        for number in range(saved_format, FORMAT):
            attributes = _STEPS[number](attributes)
    if saved_format < 6:
        old = format_5.OLD_DEFAULTS
        defaults = {
            name: old.get(name, now) if now == "auto" else now
            for name, now in defaults.items()
        }
    return defaults | attributes


def keep_old_modules() -> None:
    """Let the modules that old pickles name stand for the package."""
    package = __name__.partition(".")[0]
    for name in _OLD_MODULES:
        sys.modules[f"{package}.{name}"] = sys.modules[package]
