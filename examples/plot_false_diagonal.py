"""
The false diagonal of a trispectrum
===================================

Gaussian noise has a trispectrum of zero. A popular short formula, ``c4_ca``, assumes
that the two frequencies of a cell are uncorrelated. A frequency is correlated with
itself and, through the taper, with its neighbours, so that formula draws a ridge that
is not there. ``Polyspectrum`` makes the assumption only where it holds. Cells within
four standard errors of zero are grey.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import fft, signal

from skcumulant import Polyspectrum, PolyspectrumDisplay, named_estimator

X = np.random.default_rng(0).normal(size=(640_000, 1))
right_way = Polyspectrum(4, nperseg=32, block_size=4, random_phase=True).fit(X)

taper = signal.get_window("hann", 32)
coefficients = fft.rfft(X.reshape(-1, 32) * taper)
ca = named_estimator("c4_ca").set_params(block_size=4, variance="jackknife")
cumulant, variance = np.empty((2, 17, 17))
for cell in np.ndindex(17, 17):
    ca.fit(coefficients[:, cell])
    cumulant[cell] = ca.cumulant_[0].real
    variance[cell] = ca.variance_[0]
norm = np.sum(taper**4)
ridge = [np.mean(cumulant.diagonal(gap)[4:11]) / norm for gap in range(3)]
print(f"The ridge at 0, 1 and 2 bins from the diagonal: {np.round(ridge, 1)}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
wrong_way = PolyspectrumDisplay(
    right_way.frequencies_, cumulant / norm, variance / norm**2
)
wrong_way.plot(left, threshold=4)
PolyspectrumDisplay.from_estimator(right_way, ax=right, threshold=4)
left.set_title("Short formula: a false ridge")
right.set_title("Polyspectrum: rightly nothing")
plt.show()

# %%
# What the assumption saves where it holds, away from the diagonal and the edges.
for order, block_size in (3, 3), (3, 4), (3, 10), (4, 4), (4, 5), (4, 10):
    plain, reduced = (
        Polyspectrum(order, nperseg=32, block_size=block_size, random_phase=flag).fit(X)
        for flag in (False, True)
    )
    ratio = np.mean((plain.variance_ / reduced.variance_)[3:5, 8:11])
    print(f"order {order}, block_size {block_size}: {ratio:.1f} times less variance")
