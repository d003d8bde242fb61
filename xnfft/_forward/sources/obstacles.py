"""Objects near the antenna that send echoes (Paulus 2022, 7.2)."""

from dataclasses import replace

import numpy as np

from xnfft._forward.geometry.surfaces import Surface, check_surface
from xnfft._forward.operators.basis import Part
from xnfft._forward.sources.dipoles import Dipoles
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import as_scalar

_SURVEY_POINTS = 1500


class Obstacle:
    """An echo source, which is left out of the far field (Paulus 2022, 7.2).

    Parameters
    ----------
    surface
        A surface around the object; with ``pec``, the object's own surface.
    pec
        If false, the object gets sources of its own, and may be of any material. If true, it is a perfect conductor:
        its echo follows from the antenna's field, and it adds no unknowns. That is far more accurate, but shape and
        place must be known to a small fraction of a wavelength.
    spacing
        The distance between the object's sources. By default it follows from the wavelength and the object's size.

    Examples
    --------
    >>> import xnfft
    >>> Obstacle(xnfft.Sphere("10 cm", center=(0, 0, 0.3)), pec=True)
    Obstacle(Sphere(radius=0.1, center=(0, 0, 0.3)), pec=True, spacing=None)
    """

    def __init__(self, surface: Surface, pec: bool = False, *, spacing: Measure = None) -> None:
        check_surface(surface)
        if not isinstance(pec, bool | np.bool_):
            raise InputError(f"pec must be True or False; got {pec!r}.")
        if pec and not surface._closed():
            raise InputError(f"{surface!r} is flat, and pec=True needs a closed body; use pec=False.")
        self.surface, self.pec = surface, bool(pec)
        self.spacing = None if spacing is None else as_scalar(spacing, "m", "spacing", positive=True)

    def __repr__(self) -> str:
        return f"Obstacle({self.surface!r}, pec={self.pec}, spacing={self.spacing!r})"

    def _own_sources(self, k: float) -> Part:
        # Expected to be as strong as the antenna, as in its beam. A weaker prior would push the echo into the antenna.
        return replace(Dipoles(self.surface, spacing=self.spacing)._part(k, None), obstacle=True)


def survey(surface: Surface) -> Array:
    """Points spread over a surface, to find how it lies to others."""
    return surface._samples(np.sqrt(surface._area() / _SURVEY_POINTS)).points
