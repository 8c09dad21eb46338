"""From the segments of a signal to sums of their Fourier coefficients, and spectra."""
