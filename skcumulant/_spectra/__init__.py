"""Polyspectra: cumulants of the Fourier coefficients of a signal's segments."""
