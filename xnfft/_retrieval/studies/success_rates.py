"""How often methods recover random problems, against the ratio of samples to unknowns."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xnfft._retrieval.setup.request import described
from xnfft._retrieval.studies.entrants import Entrant, entrants
from xnfft._retrieval.workers.executors import as_finished, executor_for, one_thread
from xnfft._simulate.arguments import complex_normal, whole_number
from xnfft._solvers.api import solve
from xnfft._solvers.methods.algebra import block_diagonal
from xnfft._solvers.problem import Block
from xnfft._util.errors import InputError
from xnfft._util.progress import Report, progress_bar
from xnfft._util.types import Array, Measure, Operator
from xnfft._util.units import as_array, as_decibels, decibels
from xnfft._version import __version__

_GENERAL = ("refine", "noise_level", "regularization", "restarts")
_TRIALS_IN_A_TASK = 5


def success_rates(
    methods: Any,
    ratios: Any = (2, 3, 4, 6, 8, 12),
    *,
    unknowns: int = 10,
    trials: int = 100,
    channels: int | str = 1,
    frequencies: int = 1,
    snr: Measure = None,
    operator: Callable[[np.random.Generator, int, int], Operator] | None = None,
    threshold: Measure = -45,
    refine: bool = True,
    seed: int = 0,
    client: Any = None,
    progress: bool | Report | None = None,
    **options: Any,
) -> xr.Dataset:
    """Solve random problems with each method. All methods get the same problems.

    Parameters
    ----------
    methods
        As for ``ds.nfft.compare``.
    ratios
        The values of m/n, samples over unknowns. m is rounded to a whole number.
    unknowns
        n. The true unknowns are complex Gaussian.
    trials
        The number of problems at each ratio.
    channels
        How many consecutive samples share a phase: 1 leaves magnitudes alone, and ``"all"`` is full coherence.
    frequencies
        The number of operators with unknowns of their own, whose samples in the same row share a phase.
    snr
        The largest sample over the noise, in dB. By default there is no noise.
    operator
        A function of (rng, m, n) that gives the m × n matrix or ``LinearOperator``. By default, complex Gaussian.
    threshold
        The deviation in dB at or below which a trial is a success.
    refine
        If false, study the methods as published. If true, they are only starts for the default solver.
    seed
        The seed of the problems and of the methods. A problem depends only on it, on its size and on its trial number.
    client, progress
        As for ``ds.nfft.retrieve``. Workers take the trials, and give the same result.
    options
        Arguments of :func:`xnfft.solve`. Each method gets those that it takes.

    Returns
    -------
    xarray.Dataset
        ``deviation``, the complex deviation of the signal from the true one (Paulus 4.14), and ``success`` over
        (method, ratio, trial), and ``success_rate`` over (method, ratio).

    Examples
    --------
    >>> study = success_rates(["direct"], [3, 5], unknowns=5, trials=4, refine=False)
    >>> study.success_rate.values
    array([[0., 1.]])
    """
    field = entrants(methods, {"refine": refine, **options}, _GENERAL)
    ratios, limit = np.atleast_1d(as_array(ratios, "1", "ratios")), as_decibels(threshold, "threshold")
    sizes = np.rint(ratios * whole_number(unknowns, "unknowns")).astype(int)
    if ratios.ndim != 1 or not ratios.size or sizes.min() < 2 or np.unique(ratios).size < ratios.size:
        raise InputError("ratios must be a list of different values of m/n, each of which leaves two samples or more.")
    if operator is not None and not callable(operator):
        raise InputError("operator must be a function of (rng, m, n) that gives a matrix or a LinearOperator.")
    study = _Study(
        field,
        unknowns,
        int(sizes.max()) if channels == "all" else whole_number(channels, "channels"),
        whole_number(frequencies, "frequencies"),
        None if snr is None else as_decibels(snr, "snr"),
        operator or complex_normal,
        whole_number(seed, "seed", 0),
    )
    batches = np.array_split(np.arange(whole_number(trials, "trials")), -(-trials // _TRIALS_IN_A_TASK))
    tasks, executor = list(product(sizes, batches)), executor_for(client)
    finished = enumerate(map(study.run, tasks)) if executor is None else as_finished(executor, study.run, tasks)
    deviation = np.empty((len(field), ratios.size, trials))
    with progress_bar(progress) as report:
        for count, (place, found) in enumerate(finished, 1):
            deviation[:, place // len(batches), tasks[place][1]] = found
            report(count / len(tasks), "trials")

    dims, success = ("method", "ratio", "trial"), deviation <= limit
    recorded: dict[str, Any] = {
        "unknowns": unknowns,
        "channels": channels,
        "frequencies": frequencies,
        "snr": study.snr,
    }
    recorded |= {"operator": operator, "threshold": limit, "methods": {e.label: e[1:] for e in field}}
    return xr.Dataset(
        {
            "deviation": (dims, deviation, {"units": "dB"}),
            "success": (dims, success, {"units": "1"}),
            "success_rate": (dims[:2], success.mean(axis=-1), {"units": "1"}),
        },
        {
            "method": [entrant.label for entrant in field],
            "ratio": ("ratio", ratios, {"units": "1"}),
            "samples": ("ratio", sizes, {"units": "1"}),
            "trial": ("trial", np.arange(trials), {"units": "1"}),
        },
        {"options": json.dumps(recorded, default=described), "seed": int(seed), "xnfft_version": __version__},
    )


@dataclass(frozen=True)
class _Study:
    field: list[Entrant]
    unknowns: int
    channels: int
    frequencies: int
    snr: float | None
    operator: Callable[..., Operator]
    seed: int

    def run(self, task: tuple[int, Array]) -> Array:
        """Deviations of shape (method, trial). One thread, as on a worker, so that the digits agree."""
        with one_thread():
            return np.transpose([self._trial(int(task[0]), int(trial)) for trial in task[1]])

    def _trial(self, size: int, trial: int) -> list[float]:
        rng, shape = np.random.default_rng([self.seed, size, self.unknowns, trial]), (size, self.unknowns)
        operators = [self.operator(rng, *shape) for _ in range(self.frequencies)]
        if any(getattr(operator, "shape", None) != shape for operator in operators):
            raise InputError(f"operator(rng, {size}, {self.unknowns}) must give an operator of the shape {shape}.")
        whole = block_diagonal([Block(operator).operator for operator in operators])
        truth = whole @ complex_normal(rng, whole.shape[1])
        groups = np.tile(np.arange(size) // self.channels, self.frequencies)
        data = truth * np.exp(2j * np.pi * rng.random(size))[groups]
        if self.snr is not None:
            data += complex_normal(rng, data.size) * np.abs(truth).max() * 10 ** (-self.snr / 20)
        seed = int(rng.integers(2**31))
        found = [solve(operators, data, groups=groups, method=e.method, seed=seed, **e.arguments) for e in self.field]
        return [_deviation(whole @ result.x, truth) for result in found]


def _deviation(signal: Array, truth: Array) -> float:
    factor = np.vdot(signal, truth) / (np.vdot(signal, signal) or 1.0)
    return float(decibels(np.linalg.norm(factor * signal - truth) / np.linalg.norm(truth)))
