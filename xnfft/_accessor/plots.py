"""Plots and the report."""

from xnfft._accessor.base import Bound


class Plots(Bound):
    pass
