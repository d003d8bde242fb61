"""Figures read off patterns and solutions."""

from xnfft._accessor.base import Bound


class Analysis(Bound):
    pass
