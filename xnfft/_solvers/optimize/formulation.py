"""A cost and its Wirtinger gradient, as an object that can be weighted and added to others."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from xnfft._solvers.optimize.descent import Cost, Objective
from xnfft._util.errors import InputError
from xnfft._util.types import Array


class Formulation:
    """A cost to minimise. Pass an instance as ``method=``; weight and add instances with ``*`` and ``+``.

    Override :meth:`misfit` if the cost depends on the signal A·x alone, and :meth:`evaluate` otherwise. Both return
    the cost and its Wirtinger gradient g, the derivative by the complex conjugate, so that df = 2·Re(gᴴ·dx).

    Both are given ``samples``, the problem scaled so that the data has an RMS value of 1 and the largest singular
    value of the operator is √m. It has ``data`` (complex), ``magnitudes``, ``groups``, ``size`` (m), ``operator``
    (a ``LinearOperator``), ``basis`` (the ``LinearOperator`` from x to the unknowns at their true scale),
    ``pairs`` (two arrays of rows whose phases agree) and ``project(signal)``.

    Attributes
    ----------
    needs
        What the data must have: ``"magnitudes"``, ``"phase differences"`` or ``"full phase"``.
    scale_free
        Whether the cost ignores the scale of x, which is then fitted afterwards.
    quartic
        Whether the cost is a polynomial of at most fourth degree, which allows ``line_search="exact"``.

    Examples
    --------
    >>> import xnfft
    >>> class Robust(Formulation):
    ...     def misfit(self, signal, samples):
    ...         error = abs(signal) - samples.magnitudes
    ...         soft = np.hypot(error, 0.1)
    ...         return soft.mean(), error / soft * np.sign(signal) / (2 * samples.size)
    >>> rng = np.random.default_rng(0)
    >>> A, x = rng.normal(size=(80, 10)).view(complex), rng.normal(size=10).view(complex)
    >>> result = xnfft.solve(A, abs(A @ x), method=Robust() + 1e-6 * xnfft.formulations.L2(), refine=False)
    >>> result.method, result.residual < -60
    ('Robust() + 1e-06 * L2()', True)
    """

    needs = "magnitudes"
    scale_free = False
    quartic = False
    # Lets a NumPy number on the left of * reach __rmul__.
    __array_ufunc__ = None

    def misfit(self, signal: Array, samples: Any) -> tuple[float, Array]:
        """The cost of a signal, and its derivative by the conjugate signal."""
        raise InputError(f"{type(self).__name__} has to define misfit(signal, samples) or evaluate(x, samples).")

    def evaluate(self, x: Array, samples: Any) -> tuple[float, Array]:
        """The cost of the unknowns, and its derivative by their conjugates."""
        cost, gradient = self.misfit(samples.operator @ x, samples)
        return cost, samples.operator.rmatvec(gradient)

    def __add__(self, other: object) -> Formulation:
        return Sum([*terms_of(self), *terms_of(other)]) if isinstance(other, Formulation) else NotImplemented

    def __mul__(self, weight: float) -> Formulation:
        if not isinstance(weight, Real) or not 0 <= float(weight) < np.inf:
            raise InputError(f"The weight of a formulation must be a real number from 0 up; got {weight!r}.")
        return Sum([(float(weight) * own, term) for own, term in terms_of(self)])

    __rmul__ = __mul__

    def __str__(self) -> str:
        public = [f"{name}={_described(value)}" for name, value in vars(self).items() if not name.startswith("_")]
        return f"{type(self).__name__}({', '.join(public)})"

    def __repr__(self) -> str:
        return str(self)


NEEDS = ("magnitudes", "phase differences", "full phase")


class Sum(Formulation):
    def __init__(self, terms: Sequence[tuple[float, Formulation]]) -> None:
        self.terms = tuple(terms)
        active = [term for weight, term in terms if weight]
        self.needs = max((term.needs for term in active), key=NEEDS.index, default=NEEDS[0])
        self.scale_free = all(term.scale_free for term in active)
        self.quartic = all(term.quartic for term in active)

    def evaluate(self, x: Array, samples: Any) -> tuple[float, Array]:
        return objective_of(self, samples).at(x, samples.operator @ x)

    def __str__(self) -> str:
        return " + ".join(str(term) if weight == 1 else f"{weight:g} * {term}" for weight, term in self.terms)


def terms_of(formulation: Formulation) -> tuple[tuple[float, Formulation], ...]:
    return formulation.terms if isinstance(formulation, Sum) else ((1.0, formulation),)


def sees_unknowns(formulation: Formulation) -> bool:
    """Whether any term depends on x other than through the signal."""
    return any(type(term).evaluate is not Formulation.evaluate for _, term in terms_of(formulation))


def objective_of(formulation: Formulation, samples: Any) -> Objective:
    """Terms that depend on the signal alone share one product with the operator."""

    def total(hook: str, on_unknowns: bool) -> Cost:
        chosen = [(w, term) for w, term in terms_of(formulation) if w and sees_unknowns(term) == on_unknowns]

        def cost(values: Array) -> tuple[float, Any]:
            summed, gradient = 0.0, 0.0
            for weight, term in chosen:
                found = getattr(term, hook)(values, samples)
                if not isinstance(found, tuple) or len(found) != 2 or np.shape(found[1]) != values.shape:
                    raise InputError(
                        f"{type(term).__name__}.{hook} must return a cost and a gradient of shape {values.shape}."
                    )
                summed, gradient = summed + weight * found[0].real, gradient + weight * found[1]
            return summed, gradient

        return cost

    return Objective(samples.operator, total("misfit", False), total("evaluate", True))


def _described(value: object) -> str:
    """Without memory addresses, so that the same call records the same text."""
    if hasattr(value, "shape") and value.shape:
        return f"<shape {value.shape}>"
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return getattr(value, "__qualname__", type(value).__name__) if " at 0x" in text else text
