"""A probe given as weighted dipoles."""

from typing import Any

import numpy as np

from xnfft._forward.geometry.surfaces import describe_vector, fingerprint
from xnfft._forward.probes.model import Elements, ProbeModel, as_complex
from xnfft._util.errors import InputError
from xnfft._util.types import Measure
from xnfft._util.units import as_array


class DipoleProbe(ProbeModel):
    """A probe that reads Σ electric·E + magnetic·ηH over its elements, with no conjugate and no normalisation.

    Vectors are in the probe's frame: x is (px, py, pz), z is the boresight (nx, ny, nz), and y = z × x.

    Parameters
    ----------
    position
        The places of the elements, of shape (element, 3), from the sample's position.
    electric, magnetic
        Complex weight vectors of the same shape; a single vector holds for all elements.
    band
        The lowest and highest frequency at which the weights hold. By default, all.

    Examples
    --------
    Two dipoles a quarter wave apart at 3 GHz, fed so that they are blind behind:

    >>> probe = DipoleProbe([[0, 0, 0], [0, 0, "-25 mm"]], electric=[[0.5, 0, 0], [0.5j, 0, 0]])
    """

    def __init__(self, position: Measure, electric: Any = None, magnetic: Any = None, *, band: Measure = None) -> None:
        self.position = np.atleast_2d(as_array(position, "m", "position"))
        if self.position.shape[1:] != (3,) or not self.position.size:
            raise InputError(f"position must have the shape (element, 3); got {self.position.shape}.")
        weights = []
        for name, value in (("electric", electric), ("magnetic", magnetic)):
            vectors = np.zeros(3) if value is None else as_complex(value, name)
            if vectors.shape not in ((3,), (1, 3), self.position.shape):
                raise InputError(f"{name} must have the shape {self.position.shape}, as position; got {vectors.shape}.")
            weights.append(np.broadcast_to(vectors, self.position.shape).astype(complex))
        self.electric, self.magnetic = weights
        if not np.any(weights):
            raise InputError("The probe receives nothing; give electric or magnetic weights that are not all zero.")
        self.band = None if band is None else as_array(band, "Hz", "band")
        if self.band is not None and (self.band.shape != (2,) or not 0 <= self.band[0] <= self.band[1]):
            raise InputError(f"band must be the lowest and the highest frequency; got {band!r}.")

    def __repr__(self) -> str:
        band = "" if self.band is None else f", band={describe_vector(self.band)}"
        checksum = fingerprint(self.position, self.electric, self.magnetic)
        return f"DipoleProbe({len(self.position)} elements, checksum {checksum}{band})"

    def _elements(self, frequency: float) -> Elements:
        if self.band is not None:
            self._check_band(frequency, self.band[0], self.band[1], "Give weights for this frequency.")
        return Elements(self.position, self.electric, self.magnetic)
