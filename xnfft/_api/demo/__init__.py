"""A small simulated case that ships with the package."""

from pathlib import Path

import xarray as xr


def load_demo() -> tuple[xr.Dataset, xr.Dataset]:
    """A campaign to try things on, and the true pattern of its antenna.

    The antenna is a log-periodic array at 60 MHz that points along x, simulated with NEC-2. It is scanned on an open
    cylinder by three coherent channels with no phase reference, at a signal-to-noise ratio of 60 dB.

    Examples
    --------
    >>> campaign, reference = load_demo()
    >>> campaign.coherent_dims
    'channel'
    >>> dict(reference.e_theta.sizes)
    {'frequency': 1, 'theta': 61, 'phi': 120}
    """
    from xnfft._io.opening import open_dataset

    folder = Path(__file__).parent
    return open_dataset(folder / "lpda_cylinder.nc"), open_dataset(folder / "lpda_pattern.nc")
