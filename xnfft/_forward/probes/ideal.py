"""Probes that read a field component at a point."""

import numpy as np

from xnfft._forward.probes.model import Elements, ProbeModel
from xnfft._util.errors import check_choice

_WEIGHTS = {
    "electric": ((1, 0, 0), (0, 0, 0)),
    "magnetic": ((0, 0, 0), (1, 0, 0)),
    "huygens": ((0.5, 0, 0), (0, -0.5, 0)),
}


class IdealProbe(ProbeModel):
    """A probe with no size.

    Parameters
    ----------
    kind
        ``"electric"`` reads E along (px, py, pz). ``"magnetic"`` reads ηH along it, or H if the samples are in A/m.
        ``"huygens"`` reads the part of E that arrives along its boresight, and is blind behind.
    """

    def __init__(self, kind: str = "electric") -> None:
        check_choice(kind, _WEIGHTS, "kind of probe")
        self.kind = kind

    def __repr__(self) -> str:
        return f"IdealProbe({self.kind!r})"

    def _elements(self, frequency: float) -> Elements:
        electric, magnetic = np.array(_WEIGHTS[self.kind], dtype=float)[:, None]
        return Elements(np.zeros((1, 3)), electric, magnetic)
