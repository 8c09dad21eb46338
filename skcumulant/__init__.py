"""Unbiased multivariate cumulants, with their variances, for scikit-learn."""

from . import algebra
from ._displays import CumulantDisplay, ICADisplay, PolyspectrumDisplay
from ._estimators.complex import ComplexCumulantEstimator
from ._estimators.estimate import Estimate
from ._estimators.kstat import kstat, kstatvar
from ._estimators.named import named_estimator
from ._estimators.real import CumulantEstimator
from ._estimators.summary import CumulantSummary
from ._features.block import BlockCumulantTransformer
from ._features.epoch import EpochCumulantTransformer
from ._features.multiscale.transformer import MultiscaleCumulantTransformer
from ._features.spectral import PolyspectrumTransformer
from ._hypothesis.gaussianity import GaussianityResult, gaussianity_test
from ._hypothesis.independence import independence_test
from ._hypothesis.two_samples import two_sample_test
from ._ica.estimator import CumulantICA
from ._native.versions import show_versions
from ._saving.upgrades import keep_old_modules
from ._series.lagged import LaggedCumulantEstimator
from ._series.polyspectrum import Polyspectrum
from ._util.messages import AssumptionWarning

__version__ = "0.4.0"

__all__ = [
    "AssumptionWarning",
    "BlockCumulantTransformer",
    "ComplexCumulantEstimator",
    "CumulantDisplay",
    "CumulantEstimator",
    "CumulantICA",
    "CumulantSummary",
    "EpochCumulantTransformer",
    "Estimate",
    "GaussianityResult",
    "ICADisplay",
    "LaggedCumulantEstimator",
    "MultiscaleCumulantTransformer",
    "Polyspectrum",
    "PolyspectrumDisplay",
    "PolyspectrumTransformer",
    "algebra",
    "gaussianity_test",
    "independence_test",
    "kstat",
    "kstatvar",
    "named_estimator",
    "show_versions",
    "two_sample_test",
]

keep_old_modules()
