"""The open-ended rectangular waveguide."""

import re

import numpy as np
from scipy.special import roots_jacobi, roots_legendre

from xnfft._forward.probes.model import Elements, ProbeModel, as_complex
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import SPEED_OF_LIGHT, Measure
from xnfft._util.units import as_array, as_scalar, wavenumber

_INCH = 0.0254
# Inner sizes in inches. Most guides are half as high as wide, and their number is the width in hundredths.
_REGULAR = (2300, 2100, 1800, 1500, 1150, 975, 770, 650, 510, 430, 340, 159, 102, 75, 51, 34, 28, 10, 8, 6.5, 5.1, 4.3)
_SIZES = {f"WR-{number}": (number / 100, number / 200) for number in (*_REGULAR, 3.4, 2.8, 2.2, 1.5)} | {
    "WR-284": (2.84, 1.34),
    "WR-229": (2.29, 1.145),
    "WR-187": (1.872, 0.872),
    "WR-137": (1.372, 0.622),
    "WR-112": (1.122, 0.497),
    "WR-90": (0.9, 0.4),
    "WR-62": (0.622, 0.311),
    "WR-42": (0.42, 0.17),
    "WR-22": (0.224, 0.112),
    "WR-19": (0.188, 0.094),
    "WR-15": (0.148, 0.074),
    "WR-12": (0.122, 0.061),
    "WR-7": (0.065, 0.0325),
    "WR-6": (0.065, 0.0325),
    "WR-5": (0.051, 0.0255),
    "WR-4": (0.043, 0.0215),
    "WR-3": (0.034, 0.017),
}
_NAME = re.compile(r"\s*WR[-_ ]?0*(.*?)\s*", re.IGNORECASE)
# Gauss points across the broad and the narrow wall: enough for −60 dB at grazing incidence at the top of the band.
_POINTS = (4, 3)


class WaveguideProbe(ProbeModel):
    """An open-ended rectangular waveguide with its TE10 mode.

    The sample's position is the middle of the aperture, and (px, py, pz) runs along the narrow wall. A plane wave
    along the boresight reads as its E there. The model holds from the cutoff of TE10 to that of the next mode.

    Parameters
    ----------
    width
        A name such as ``"WR-90"``, or the inner width of the broad wall, or the pair of width and height.
    height
        The inner height of the narrow wall.
    reflection
        The complex reflection coefficient of the mode at the aperture.

    Notes
    -----
    The aperture carries the mode's own E and H. Currents on the outer walls are left out, so the model is best
    near the boresight; a measured pattern in :class:`PatternProbe` includes them.

    Examples
    --------
    >>> WaveguideProbe("WR-90")
    WaveguideProbe(width=0.02286, height=0.01016)
    """

    def __init__(self, width: Measure, height: Measure = None, *, reflection: complex = 0) -> None:
        if isinstance(width, str) and (match := _NAME.fullmatch(width)):
            check_choice(name := f"WR-{match[1]}", _SIZES, "waveguide")
            size = _INCH * np.array(_SIZES[name])
        else:
            size = as_array(width, "m", "width").reshape(-1)
        if height is not None:
            size = np.append(size, as_scalar(height, "m", "height"))
        if size.size != 2:
            raise InputError('Give a waveguide either by its name, such as "WR-90", or by its width and height.')
        self.width, self.height = map(float, size)
        if not 0 < self.height < self.width:
            raise InputError(
                f"The waveguide is {self.width:g} m wide and {self.height:g} m high; both must be positive, "
                "and the width is the broad wall."
            )
        coefficient = as_complex(reflection, "reflection")
        if coefficient.ndim or abs(coefficient) >= 1:
            raise InputError(f"reflection must be one number of magnitude below 1, not dB; got {reflection!r}.")
        self.reflection = complex(coefficient)

    def __repr__(self) -> str:
        reflection = f", reflection={self.reflection}" if self.reflection else ""
        return f"WaveguideProbe(width={self.width:.9g}, height={self.height:.9g}{reflection})"

    def _elements(self, frequency: float) -> Elements:
        cutoff, next_cutoff = SPEED_OF_LIGHT / (2 * self.width), SPEED_OF_LIGHT / max(self.width, 2 * self.height)
        self._check_band(frequency, cutoff, next_cutoff, "Check the waveguide's size and the unit of the frequency.")
        admittance = np.sqrt(max(1 - (cutoff / frequency) ** 2, 0)) * (1 - self.reflection) / (1 + self.reflection)
        # The weight 1 − t² of this Jacobi rule is nearly the mode's cosine.
        (broad, broad_weights), (narrow, narrow_weights) = roots_jacobi(_POINTS[0], 1, 1), roots_legendre(_POINTS[1])
        weights = np.outer(broad_weights * np.cos(np.pi * broad / 2) / (1 - broad**2), narrow_weights).reshape(-1, 1)
        x, y = np.meshgrid(narrow * self.height / 2, broad * self.width / 2)
        offsets = np.column_stack([x.reshape(-1), y.reshape(-1), np.zeros(x.size)])
        elements = Elements(offsets, weights * (admittance, 0, 0), weights * (0, -1, 0))
        return elements.scaled(1 / elements.on_boresight(wavenumber(frequency)))
