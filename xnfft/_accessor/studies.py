"""Comparing methods."""

from xnfft._accessor.base import Bound


class Studies(Bound):
    pass
