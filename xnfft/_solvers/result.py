"""What solvers return."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xnfft._solvers.terms import Calibration
from xnfft._util.types import Array

# The number of plausible errors that a fit carries.
DRAWS = 16
# A rival within this many noise variances of the best fit cannot be ruled out.
PLAUSIBLE = 15.0


class Estimate(NamedTuple):
    """A published method's answer, and its cost at each iteration."""

    x: Array
    history: Array


@dataclass(frozen=True)
class Fit:
    """The default solver's answer, and the evidence for a verdict on it.

    Attributes
    ----------
    x, signal
        The unknowns of all blocks, and their samples.
    noise, weights, ranks, largest
        For each block: the standard deviation of the noise, the Tikhonov weight λ, the number of singular values
        with s² > λ, and the largest singular value.
    certified, proven
        Whether no better fit than ``x`` exists under its prior; and the same for the fit that the search found, which
        differs if a prior was learned from it.
    history
        The misfit relative to the data's energy, on the best fit's way.
    space, prior
        What was used.
    rivals
        Where independent starts ended, each with its excess cost over ``x`` in units of the noise variance.
        A start that found the same minimum is given as ``x`` itself.
    redundancy
        The share of the measured real numbers that was not used up by the fit.
    draws
        Columns of errors of ``x`` that add up, if they were asked for, by their cause: ``noise``, sources that are
        ``unseen``, what is not known of the ``instrument``, and the discrepancy that the ``residual`` shows.
    """

    x: Array
    signal: Array
    noise: Array
    weights: Array
    ranks: Array
    largest: Array
    certified: bool
    proven: bool
    history: Array
    calibration: Calibration
    space: str
    prior: str
    rivals: list[tuple[Array, float]]
    redundancy: float
    draws: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Result:
    """The answer of :func:`xnfft.solve`.

    Attributes
    ----------
    x
        The unknowns. Unless the data is fully coherent, their common phase is arbitrary.
    method
        The method's name.
    residual
        The norm of the misfit relative to that of the data, in dB.
    noise_level
        The noise relative to the largest sample, in dB. NaN if the default solver had no part in the result.
    certified
        Whether it is proven that no better fit exists.
    history
        The cost at each iteration.
    """

    x: Array = field(repr=False)
    method: str
    residual: float
    noise_level: float = np.nan
    certified: bool = False
    history: Array = field(default_factory=lambda: np.empty(0), repr=False)
