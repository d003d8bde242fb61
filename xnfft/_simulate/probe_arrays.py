"""Multi-channel probes on a planned scan."""

from typing import Any

import numpy as np
import xarray as xr

from xnfft._simulate.arguments import positive_pair
from xnfft._simulate.scans import read_scan, with_geometry
from xnfft._util.errors import InputError, check_choice
from xnfft._util.types import SPEED_OF_LIGHT, Measure
from xnfft._util.units import as_array

_SQUARE = [(0, 0), (1, 0), (0, 1), (1, 1)]
# Name: the elements' places, and their polarization angles if they have their own.
_LAYOUTS: dict[str, tuple[list[Any], list[int] | None]] = {
    "pair": ([(0, 0), (0.5**0.5, 0.5**0.5)], None),
    "L": (_SQUARE[:3], None),
    "four": (_SQUARE, None),
    "four-mixed": (_SQUARE, [0, 45, 45, 90]),
    "four-diagonals": (_SQUARE, [0, 90, 90, 0]),
    "four-columns": (_SQUARE, [0, 0, 90, 90]),
}


def probe_array(scan: xr.Dataset, layout: Any, *, spacing: Measure = None, angles: Measure = None) -> xr.Dataset:
    """The scan with a rigid, flat array of probe elements at each position, one for each channel.

    Parameters
    ----------
    scan
        A planned scan with one channel and two polarizations, whose directions are the array's axes.
    layout
        ``"pair"`` (along the diagonal), ``"L"`` or ``"four"`` (a square) take the two polarizations in turn.
        Three squares take both at once, after Paulus (2022): ``"four-mixed"`` has two elements at 45° (Fig. 6.8a),
        ``"four-diagonals"`` has a polarization on each diagonal (Fig. 6.8b), and ``"four-columns"`` has each
        polarization's elements side by side along the first axis, which is a poor choice (Fig. 6.9).
        Or give the elements' places, of shape (channel, 2), in multiples of ``spacing``.
    spacing
        One length, or one for each axis. By default, the shortest wavelength.
    angles
        The polarization of each element, from the first axis towards the second. With these, the result has one
        entry along ``polarization``.

    Returns
    -------
    xarray.Dataset
        A planned scan, whose first channel is at the old positions. It is fully coherent until
        ``reduce_coherence`` says otherwise.
    """
    planned = read_scan(scan)
    sampling = planned.sampling
    if sampling.shape[1:] != (2, 1) or planned.samples is not None:
        raise InputError("probe_array() needs a planned scan with two polarizations, one channel and no samples.")
    if isinstance(layout, str):
        check_choice(layout, _LAYOUTS, "layout")
        layout, own_angles = _LAYOUTS[layout]
        angles = own_angles if angles is None else angles
    places = as_array(layout, "1", "layout")
    if places.ndim != 2 or places.shape[1] != 2 or not len(places):
        raise InputError(f"layout has the shape {places.shape}; give a name, or places of shape (channel, 2).")
    spacing = SPEED_OF_LIGHT / planned.frequencies.max() if spacing is None else spacing

    axes = sampling.polarizations.reshape(-1, 2, 3)
    offsets = (places * positive_pair(spacing, "m", "spacing")) @ axes
    position = sampling.positions.reshape(-1, 2, 1, 3) + offsets[:, None]
    polarization = np.broadcast_to(axes[:, :, None], position.shape)
    boresight = None if sampling.boresights is None else sampling.boresights.reshape(-1, 2, 1, 3)
    if angles is not None:
        turns = np.radians(as_array(angles, "degree", "angles"))
        if turns.shape != (len(places),):
            raise InputError(f"angles has the shape {turns.shape}; give one for each of the {len(places)} elements.")
        polarization = (np.stack([np.cos(turns), np.sin(turns)], axis=1) @ axes)[:, None]
        position, boresight = position[:, :1], None if boresight is None else boresight[:, :1]
    return with_geometry(planned, position, polarization, boresight)
