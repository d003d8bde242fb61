"""Scans, antennas and measurements that are made up, so that a scan can be tried before it is run.

A scan is a campaign with no samples, and an antenna is a solution, so ``far_field()`` gives its true pattern.

Examples
--------
>>> from xnfft import simulate
>>> antenna = simulate.horn(frequency="10 GHz", size=["60 mm", "45 mm"], length="120 mm")
>>> scan = simulate.plane(frequency="10 GHz", size="300 mm", distance="90 mm", step="15 mm")
>>> scan = simulate.probe_array(scan, "L", spacing="30 mm")
>>> ds = simulate.measure(antenna, scan, snr=60).nfft.reduce_coherence("channel")
>>> dict(ds.signal.sizes)
{'frequency': 1, 'position': 441, 'polarization': 2, 'channel': 3}
"""

from xnfft._simulate.antennas import dipole_array, random_antenna
from xnfft._simulate.apertures import aperture, horn
from xnfft._simulate.measure import measure
from xnfft._simulate.probe_arrays import probe_array
from xnfft._simulate.scans import combine, cylinder, fibonacci_sphere, plane, sphere, trajectory

__all__ = [
    "aperture",
    "combine",
    "cylinder",
    "dipole_array",
    "fibonacci_sphere",
    "horn",
    "measure",
    "plane",
    "probe_array",
    "random_antenna",
    "sphere",
    "trajectory",
]
