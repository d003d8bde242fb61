"""Starts for magnitudes on planes. Among so many unknown phases, a random start ends in a tangle of vortices."""

import numpy as np

from xnfft._util.types import Array

# In widths of the antenna: how far behind it the wave fronts have their centre. A collimated beam, and a horn's.
_DEPTHS = (1e3, 2.0)


def smooth_beams(positions: Array, outline: Array, k: float, magnitudes: Array) -> Array:
    """Rows of phase factors, of beams from the antenna towards the middle of the power."""
    center, width = outline.mean(axis=0), np.ptp(outline, axis=0).max()
    towards = magnitudes**2 @ (positions - center)
    foci = [center - depth * width * towards / np.linalg.norm(towards) for depth in _DEPTHS]
    return np.exp(-1j * k * np.array([np.linalg.norm(positions - focus, axis=1) for focus in foci]))
