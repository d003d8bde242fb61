"""The interface of a source model."""

from abc import ABC, abstractmethod

from xnfft._forward.geometry.surfaces import Box, Surface
from xnfft._forward.operators.basis import Part
from xnfft._util.errors import InputError


class NoBoxError(InputError):
    """A source model needs the campaign's box, and there is none."""


class SourceModel(ABC):
    """A recipe for equivalent sources, which lays them out anew for each frequency."""

    @abstractmethod
    def _part(self, k: float, box: Box | None) -> Part:
        """The sources at wavenumber k. ``box`` is the campaign's, for a model with no geometry of its own."""

    @abstractmethod
    def _surface(self, box: Box | None) -> Surface:
        """The surface of the region that the sources enclose."""


def need_box(box: Box | None) -> Box:
    if box is None:
        raise NoBoxError(
            "The antenna's size is unknown. Add aut_size and aut_center to the campaign, "
            "or pass sources=xnfft.Dipoles(xnfft.Box(size, center))."
        )
    return box
