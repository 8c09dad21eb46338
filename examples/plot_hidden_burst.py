"""
A burst that the power spectrum hides
=====================================

A tone at 310 Hz is on for a fiftieth of the time, and adds next to nothing to the mean
power there. But the power comes and goes, which the spectral kurtosis shows. The steady
hum at 50 Hz has a kurtosis below zero, and Gaussian noise of any colour has none.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

from skcumulant import Polyspectrum, PolyspectrumDisplay

rng = np.random.default_rng(0)
fs = 1000
t = np.arange(500 * fs) / fs
noise = signal.lfilter([1], [1, -0.7], rng.normal(size=len(t)))
hum = np.sin(2 * np.pi * 50 * t)
burst = np.where(t % 12 < 0.25, 0.35 * np.sin(2 * np.pi * 310 * t), 0)
x = noise + hum + burst

power = Polyspectrum(2, fs=fs).fit(x)
kurtosis = Polyspectrum(4, fs=fs, entries="diagonal").fit(x)
at = kurtosis.spectral_kurtosis_.argmax()
print(f"The largest spectral kurtosis is at {kurtosis.frequencies_[at]:.0f} Hz.")

_, (above, below) = plt.subplots(2, sharex=True, layout="constrained")
PolyspectrumDisplay.from_estimator(power, ax=above, scale="log")
PolyspectrumDisplay.from_estimator(kurtosis, ax=below)
above.set(xlabel="", ylabel="power")
below.set(xlabel="frequency (Hz)")
plt.show()
