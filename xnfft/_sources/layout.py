"""All the sources of one frequency, and the unknowns that a solver sees of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from xnfft._errors import InputError
from xnfft._geometry.surfaces import Box
from xnfft._operators.basis import Basis, Engine, Part
from xnfft._operators.dipole_set import DipoleSet
from xnfft._operators.engines import build_operator
from xnfft._sources.dipoles import Dipoles
from xnfft._sources.model import SourceModel
from xnfft._types import Array, Operator


@dataclass(frozen=True)
class Layout:
    """Parts in the order of their coefficients, the antenna's first.

    A solver's unknowns are scaled so that all are expected to be equally large; ``coefficients`` undoes that.
    """

    parts: tuple[Part, ...]
    k: float

    @property
    def bases(self) -> list[Basis]:
        return [part.basis for part in self.parts]

    @property
    def antenna(self) -> list[Basis]:
        return [part.basis for part in self.parts if not part.obstacle]

    @property
    def _prior(self) -> Array:
        return np.concatenate([np.ones(part.basis.size) if part.prior is None else part.prior for part in self.parts])

    def operator(self, receivers: DipoleSet, engine: Engine) -> Operator:
        """From the solver's unknowns to the samples."""
        operator = build_operator(self.bases, receivers, self.k, engine)
        if isinstance(operator, np.ndarray):
            operator *= self._prior
            return operator
        return operator @ aslinearoperator(sparse.diags_array(self._prior))

    def coefficients(self, unknowns: Array) -> Array:
        """The coefficients of all parts, from unknowns along the first axis."""
        return (self._prior * unknowns.T).T


def source_models(sources: Any) -> list[SourceModel]:
    """The ``sources=`` argument as a list."""
    models = [Dipoles()] if sources is None else list(sources) if isinstance(sources, list | tuple) else [sources]
    if not models or not all(isinstance(model, SourceModel) for model in models):
        raise InputError(
            f"sources must be a source model such as xnfft.Dipoles(surface), or a list of them; got {sources!r}."
        )
    return models


def lay_out(sources: Any, obstacles: Sequence[Any], k: float, box: Box | None, receivers: DipoleSet) -> Layout:
    """Lay out the sources for one frequency, and check that no probe stands among them."""
    models = source_models(sources)
    for model in models:
        inside = model._contains(receivers.points, box)
        if inside.any():
            where = ", ".join(f"{value:.4g}" for value in receivers.points[inside][0])
            region = box if sources is None else model
            raise InputError(
                f"{inside.sum()} probe positions lie inside the sources, {region!r}; the first is ({where}) m. "
                "Check the units of x, y, z and aut_size, or shrink the box."
            )
    return Layout(tuple(model._part(k, box) for model in models), k)
