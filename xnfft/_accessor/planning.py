"""Planning and simulating a scan."""

from xnfft._accessor.base import Bound


class Planning(Bound):
    pass
