"""Blocks that the solver iterates on, with a preconditioner that follows from their sources."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

from scipy.sparse.linalg import LinearOperator

from xnfft._forward.grids.box_modes import BoxModes
from xnfft._forward.grids.faces import FaceFilters
from xnfft._forward.grids.hull import Directions
from xnfft._forward.grids.octants import Folded
from xnfft._solvers.problem import Block
from xnfft._solvers.survey.survey import Survey, probed_survey, rough_survey
from xnfft._util.types import Array

# Golub–Kahan steps that count the modes well enough for the level of the noise.
_COUNTING_STEPS = 8
# Up to this many strong modes, the weak ones are too large a share to be left to an iteration, and a sketch is quick.
_QUICKLY_SKETCHED = 200
# The errors of a large antenna's pattern are many and independent, so that a few draws tell their largest well.
_DRAWS = 3
_STEPS = 40

Inverse = Callable[[Array, float], Array]


class SurveyedBlock(Block):
    """``prepare`` makes the preconditioner. An operator of low rank gets a sketch instead, which is exact."""

    def __init__(
        self,
        operator: LinearOperator,
        prepare: Callable[[LinearOperator], Inverse],
        beams: Callable[[Array], Array] | None = None,
    ) -> None:
        super().__init__(operator)
        self._prepare, self._beams = prepare, beams

    @cached_property
    def _survey(self) -> Survey:
        rough = rough_survey(self, _COUNTING_STEPS)
        if rough.counts.sum() <= _QUICKLY_SKETCHED:
            return probed_survey(self, "cpu")
        return replace(rough, inverse=self._prepare(self.operator), steps=_STEPS, draws=_DRAWS)

    def beams(self, magnitudes: Array) -> Array | None:
        return None if self._beams is None else self._beams(magnitudes)

    def survey(self, device: str) -> Survey:
        return self._survey


def face_inverse(faces: list[Array], operator: LinearOperator) -> Inverse:
    return FaceFilters(operator, faces)


def mode_inverse(sources: Folded, directions: Directions, positions: Array, operator: LinearOperator) -> Inverse:
    modes = BoxModes(sources, directions, positions, operator)
    largest = modes.squares.max()
    # The second term keeps it positive for currents that do not radiate.
    return lambda stack, weight: modes.precondition(stack.T, weight).T + stack / (largest + weight)
