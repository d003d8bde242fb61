"""The values that options of methods may take. They are checked before any work is done."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

from xnfft._solvers.methods.costs import positive
from xnfft._solvers.methods.phase_costs import COMBINATIONS, NORMALIZATIONS
from xnfft._solvers.methods.starts import STARTS
from xnfft._solvers.optimize.directions import OPTIMIZERS
from xnfft._solvers.optimize.line_search import LINE_SEARCHES
from xnfft._util.errors import InputError, check_choice

# Shared options, which a Job serves: of any iteration, of those with a start, of a descent, and of a formulation.
ITERATION = ("basis", "iterations", "rtol", "callback")
STARTED = (*ITERATION, "init")
DESCENT = (*STARTED, "optimizer", "memory")
FIT = (*DESCENT, "line_search", "l1", "l2")

_CHOICES = {
    "basis": ("auto", "sources", "truncated", "whitened"),
    "optimizer": OPTIMIZERS,
    "line_search": tuple(LINE_SEARCHES),
    "domain": ("source", "observation"),
    "combinations": tuple(COMBINATIONS),
    "normalization": NORMALIZATIONS,
    "constraint": ("row", "column"),
    "solver": ("auto", "direct", "iterative", "lsqr", "gmres"),
}
_EQUATIONS = {"multi-frequency": ("11", "15", "16")}
_LEAST_COUNT = {"iterations": 0, "memory": 1, "reference": 0}
_POSITIVE = ("exponent", "power", "step", "beta")
_FROM_ZERO = ("rtol", "l1", "l2", "trace_weight")


def given(options: Mapping[str, Any]) -> dict[str, Any]:
    """Without those that ask for the default."""
    return {name: value for name, value in options.items() if value is not None and value is not False}


def check_values(method: str, options: Mapping[str, Any]) -> None:
    for name, value in given(options).items():
        if name in _CHOICES:
            check_choice(value, _CHOICES[name], name)
        elif name == "equation":
            check_choice(str(value), _EQUATIONS.get(method, ("6.12", "6.15", "6.49")), f"equation of {method!r}")
        elif name == "init" and isinstance(value, str):
            check_choice(value, STARTS, name)
        elif name in _LEAST_COUNT and (not isinstance(value, Integral) or value < _LEAST_COUNT[name]):
            raise InputError(f"{name} must be a whole number from {_LEAST_COUNT[name]} up; got {value!r}.")
        elif name in _POSITIVE or (name in _FROM_ZERO and value != 0):
            positive(value, name)
        elif name == "callback" and not callable(value):
            raise InputError(f"callback must be a function of (iteration, x, cost); got {value!r}.")
