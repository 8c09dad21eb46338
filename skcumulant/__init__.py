"""Unbiased multivariate cumulants, with their variances, for scikit-learn."""

from . import algebra
from ._complex import ComplexCumulantEstimator
from ._cumulant import CumulantEstimator
from ._displays import CumulantDisplay, PolyspectrumDisplay
from ._ica.estimator import CumulantICA
from ._kstat import kstat, kstatvar
from ._named import named_estimator
from ._spectra.estimator import Polyspectrum
from ._transformers.block import BlockCumulantTransformer
from ._transformers.epoch import EpochCumulantTransformer

__version__ = "0.1.0"

__all__ = [
    "BlockCumulantTransformer",
    "ComplexCumulantEstimator",
    "CumulantDisplay",
    "CumulantEstimator",
    "CumulantICA",
    "EpochCumulantTransformer",
    "Polyspectrum",
    "PolyspectrumDisplay",
    "algebra",
    "kstat",
    "kstatvar",
    "named_estimator",
]

# Pickles then name the public place of each class, and private modules can move.
for _name in __all__:
    if isinstance(globals()[_name], type):
        globals()[_name].__module__ = __name__
