"""Pictures of fitted estimators. Matplotlib is imported only when one is drawn."""

from .cumulant import CumulantDisplay
from .ica import ICADisplay
from .polyspectrum import PolyspectrumDisplay

__all__ = ["CumulantDisplay", "ICADisplay", "PolyspectrumDisplay"]
