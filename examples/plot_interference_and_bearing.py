"""
When interference came, and where a bearing rings
=================================================

On the left, a recording is cut into stretches, and each gets its own spectral kurtosis.
Radio astronomers mask the cells that lie far from zero: here a carrier that drifts, and
a radar that pulses for a while.

On the right is a *kurtogram*: the spectral kurtosis for several lengths of segment. A
damaged bearing knocks its housing, which rings at 3100 Hz. The knocks have a fiftieth
of the power of the noise and the gears, but they come and go.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

from skcumulant import Polyspectrum, PolyspectrumTransformer

rng = np.random.default_rng(0)
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")

fs = 10_000
t = np.arange(60 * fs) / fs
carrier = np.cos(2 * np.pi * (1000 + 8 * t) * t)
radar = 2 * np.cos(2 * np.pi * 3500 * t) * (t % 0.25 < 0.02) * (abs(t - 35) < 10)
sky = rng.normal(size=len(t)) + carrier + radar

spectra = PolyspectrumTransformer(fs=fs, nperseg=64)
# Between 0 and the Nyquist frequency, Gaussian noise gives a standard deviation of 2
# over the root of the number of segments.
kurtosis = spectra.fit_transform(sky.reshape(60, fs))[:, 1:-1]
is_masked = np.abs(kurtosis) > 4 * 2 / np.sqrt(fs // 64)
print(f"The mask covers {is_masked.mean():.0%} of the cells.")
left.pcolormesh(np.arange(60), spectra.frequencies_[1:-1], is_masked.T, cmap="Greys")
left.set(xlabel="time (s)", ylabel="frequency (Hz)", title="Masked cells")

t = t[: 20 * fs]
knocks = np.arange(len(t)) % 1370 == 0
ringing = signal.lfilter(*signal.iirpeak(3100, 25, fs), knocks)
machine = rng.normal(size=len(t)) + 2 * np.cos(2 * np.pi * 620 * t)
machine += ringing / ringing.std() * machine.std() / np.sqrt(50)

lengths = 2 ** np.arange(3, 10)
fits = [
    Polyspectrum(4, fs=fs, nperseg=n, entries="diagonal").fit(machine) for n in lengths
]
best = max(fits, key=lambda fit: fit.spectral_kurtosis_.max())
peak = best.frequencies_[best.spectral_kurtosis_.argmax()]
print(
    f"The bearing rings near {peak:.0f} Hz; segments of {best.nperseg_} show it best."
)
for level, fit in enumerate(fits):
    rows = np.tile(fit.spectral_kurtosis_, (2, 1))
    cells = right.pcolormesh(
        fit.frequencies_,
        [level - 0.25, level + 0.25],
        rows,
        vmin=0,
        vmax=best.spectral_kurtosis_.max(),
    )
right.set_yticks(range(len(lengths)), lengths)
right.set(xlim=(0, fs / 2), xlabel="frequency (Hz)", ylabel="samples in a segment")
right.set_title("Kurtogram")
plt.colorbar(cells, label="spectral kurtosis")
plt.show()
