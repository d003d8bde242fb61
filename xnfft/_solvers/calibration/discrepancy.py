"""How much of a residual is no noise, and the variance under which evidence counts because of that.

Echoes, waves between probe and antenna and cables leave a residual that does not average out. It is told from noise by
its spectrum along the scan, which is more concentrated than that of the same residual with its signs shuffled.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from xnfft._solvers.calibration.fitting import Fitting
from xnfft._solvers.survey.products import squares
from xnfft._util.types import Array

# The structure in a residual counts as this many numbers, however many samples there are.
_PIECES = 50
# In energy, against the signal: no range, and no model of the sources, is truer than −60 dB.
_TRUEST = 1e-6
# The shuffled residuals, and by how many of their standard deviations the real one has to stand out.
_REFERENCES, _SIGNIFICANT = 8, 4.5
# The concentration of a spectrum is the energy in this share of its bins.
_STRONGEST = 0.1


class Discrepancy(NamedTuple):
    """Of one residual, in noise variances.

    Attributes
    ----------
    rough, smooth, described
        The energy that is no noise: what the discrepancy's parts leave of it, what those with many unknowns take up,
        and what those with few describe.
    noise
        The variance of the rest, as it acts on a gain.
    uneven
        The part of the rest's energy that grows with the signal.
    least
        The structure that is there even if none shows.
    """

    rough: float = 0.0
    noise: float = 1.0
    uneven: float = 0.0
    smooth: float = 0.0
    described: float = 0.0
    least: float = 0.0

    @property
    def structure(self) -> float:
        return self.rough + self.smooth + self.described

    @property
    def doubt(self) -> float:
        """The variance that the structure adds to any one number that is read from the residual."""
        return max(self.rough + self.smooth, self.least) / _PIECES

    @property
    def variance(self) -> float:
        return self.noise + self.doubt


@dataclass(frozen=True, eq=False)
class Yardstick:
    """Measures residuals near that of one fit. A ``quick`` one needs no solve, and misses faint structure."""

    fitting: Fitting
    quick: bool = False

    @cached_property
    def _references(self) -> Array:
        fitting = self.fitting
        placements, freedoms = fitting.instrument.scan.placements, fitting.match.freedoms
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_REFERENCES, placements.count))
        shuffled = (fitting.match.pull if self.quick else fitting.residual) * placements.each(signs)
        if self.quick:
            return self._concentrations(shuffled) / max(fitting.redundancy, _STRONGEST)
        # The fit takes a band out of any residual, which concentrates the rest.
        left = fitting.followed(shuffled)[1]
        return self._concentrations(left - freedoms.absorbed(left))

    def _concentrations(self, residuals: Array) -> Array:
        """For each row, as it stands, in which an echo is smooth, and relative to the signal, in which a gain is."""
        scan, found = self.fitting.instrument.scan, []
        for turn in (1.0, np.exp(-1j * np.angle(self.fitting.match.signal))):
            series = np.zeros((len(residuals), scan.ports.max() + 1, scan.placements.count), np.complex64)
            series[:, scan.ports, scan.placements.labels] = residuals * turn
            power = squares(fft.fft(series, overwrite_x=True)).sum(axis=1, dtype=float)
            strongest = int(np.ceil(_STRONGEST * power.shape[1]))
            found.append(np.partition(power, -strongest)[:, -strongest:].sum(axis=1) / (power.sum(axis=1) + 1e-300))
        return np.array(found)

    def measure(self, residual: Array, used: float = 0.0) -> Discrepancy:
        """Of a residual from which so many further complex unknowns have been fitted."""
        fitting, power = self.fitting, squares(residual)
        usual, scatter = self._references.mean(axis=1), self._references.std(axis=1, ddof=1)
        excess = self._concentrations(residual[None])[:, 0] - usual
        share = np.max(np.where(excess > _SIGNIFICANT * scatter, excess / np.maximum(1 - usual, 1e-9), 0))
        left = power.sum() / (squares(fitting.residual).sum() + 1e-300) / max(1 - used / fitting.spare, _STRONGEST)
        # The errors in question are gains, and what each placement's residual says of its own gain can pass for them.
        signal, placements = fitting.match.signal * fitting.instrument.kept, fitting.instrument.scan.placements
        weights, said = placements.total(squares(signal)), placements.total(signal.conj() * residual)
        total, effective = weights.sum() + 1e-300, weights.sum() ** 2 / (weights @ weights + 1e-300)
        noise = 2 * max(said.real @ said.real, said.imag @ said.imag) / total / fitting.redundancy
        noise = noise if noise > left * (1 + _SIGNIFICANT * np.sqrt(2 / max(effective, 1))) else left
        rough, uneven = share * left * fitting.spare, (noise - left) * effective / 2
        return Discrepancy(rough, (1 - share) * noise + 1e-9, uneven, least=_TRUEST * total)
