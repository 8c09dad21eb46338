"""Statistics of signals in time: polyspectra and lagged cumulants."""
