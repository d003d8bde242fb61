"""The methods by name. A new one is a function of a Job, whose keyword-only arguments are its options, and a line."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from xnfft._solvers.methods import convex, fits
from xnfft._solvers.methods.costs import PhaseInvariant, ProjectorSources
from xnfft._solvers.methods.flows import FLOWS, run_flow
from xnfft._solvers.methods.gauss_newton import gauss_newton
from xnfft._solvers.methods.job import Assignment, Job
from xnfft._solvers.methods.linearized import linearized
from xnfft._solvers.methods.multi_frequency import multi_frequency
from xnfft._solvers.methods.options import DESCENT, FIT, ITERATION, STARTED, check_values, given
from xnfft._solvers.methods.pieces import linked_blocks, solve_in_pieces
from xnfft._solvers.methods.projections import fienup, gerchberg_saxton
from xnfft._solvers.optimize.formulation import NEEDS, Formulation
from xnfft._solvers.problem import Problem
from xnfft._solvers.result import Estimate
from xnfft._util.errors import InputError, TooLargeError, check_choice
from xnfft._util.types import Array

MAGNITUDES, DIFFERENCES, FULL_PHASE = NEEDS
FREQUENCIES, ANYTHING = "phase differences between frequencies", "anything"
# This one transforms the samples on their grid, and so poses no problem to a solver.
CLASSICAL = "classical"


class Method(NamedTuple):
    """``rescale`` says that the method leaves the scale open. ``limits`` are the most samples and unknowns."""

    run: Callable[..., Array]
    shared: tuple[str, ...]
    needs: str = MAGNITUDES
    rescale: bool = False
    limits: tuple[int, int] | None = None

    @property
    def own(self) -> list[str]:
        parameters = inspect.signature(self.run).parameters.values()
        return [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


def _of_formulation(formulation: Formulation) -> Method:
    check_choice(formulation.needs, NEEDS, "value of needs")
    return Method(partial(fits.own_formulation, formulation), FIT, formulation.needs, formulation.scale_free)


_TABLE = {
    "auto": Method(linearized, STARTED, ANYTHING),
    "linearized": Method(linearized, STARTED, ANYTHING),
    "gerchberg-saxton": Method(gerchberg_saxton, STARTED),
    "fienup": Method(fienup, STARTED),
    **{name: Method(partial(run_flow, flow), STARTED) for name, flow in FLOWS.items()},
    "magnitude-fit": Method(fits.magnitude_fit, FIT),
    "scale-invariant": Method(fits.scale_invariant, FIT, rescale=True),
    "projector-phases": Method(fits.projector_phases, DESCENT),
    "projector-sources": _of_formulation(ProjectorSources()),
    "spatial-derivative": Method(fits.spatial_derivative, FIT),
    "gauss-newton": Method(gauss_newton, STARTED),
    "cosine-similarity": Method(fits.cosine_similarity, FIT, rescale=True),
    "normal-error": Method(fits.normal_error, FIT),
    "phase-invariant": _of_formulation(PhaseInvariant()),
    "phase-differences": Method(fits.phase_differences, FIT, DIFFERENCES, rescale=True),
    "phase-only": Method(fits.phase_only, FIT, FULL_PHASE, rescale=True),
    "phaselift": Method(convex.phaselift, ITERATION, rescale=True, limits=(5_000, 300)),
    "phasecut": Method(convex.phasecut, ITERATION, limits=(1_000, 10_000)),
    "phasemax": Method(convex.phasemax, STARTED, rescale=True, limits=(10_000, 5_000)),
    "direct": Method(convex.direct, (), limits=(4_000, 300)),
    "linear-combinations": Method(fits.linear_combinations, FIT, DIFFERENCES),
    "conjugate-products": Method(fits.conjugate_products, FIT, DIFFERENCES),
    "multi-frequency": Method(multi_frequency, FIT, FREQUENCIES, rescale=True),
}


def methods() -> list[str]:
    """The solvers that ``method=`` names. It also takes a :class:`xnfft.formulations.Formulation`.

    ``retrieve`` takes ``"classical"`` as well, which is a transform of regular grids and no solver.

    Examples
    --------
    >>> methods()[:4]
    ['auto', 'linearized', 'gerchberg-saxton', 'fienup']
    """
    return list(_TABLE)


def _look_up(method: Any) -> Method:
    if isinstance(method, Formulation):
        return _of_formulation(method)
    if isinstance(method, type) and issubclass(method, Formulation):
        raise InputError(f"method takes an instance of a formulation; write {method.__name__}().")
    check_choice(method, [*_TABLE, CLASSICAL], "method")
    if method == CLASSICAL:
        raise InputError('"classical" is a transform and no solver; call .nfft.retrieve(method="classical").')
    return _TABLE[method]


def options_of(method: Any) -> list[str]:
    if method == CLASSICAL:
        return []
    entry = _look_up(method)
    return [*entry.own, *entry.shared]


def check_method(method: Any, options: Mapping[str, Any]) -> None:
    """Refuse an unknown name, option or value before any work is done."""
    known = options_of(method)
    for option in options:
        check_choice(option, known, f"{str(method)!r} option")
    check_values(str(method), options)


def check_size(method: Any, samples: int, unknowns: int) -> None:
    limits = _look_up(method).limits
    if limits and (samples > limits[0] or unknowns > limits[1]):
        raise TooLargeError(
            f"{method!r} takes up to {limits[0]:,} samples and {limits[1]:,} unknowns; this problem has {samples:,} "
            f"and {unknowns:,}. Use 'auto', which lifts at low rank, or 'reweighted-amplitude-flow'."
        )


def check_problem(method: Any, problem: Problem) -> None:
    """Refuse data that a method cannot use, or too much of it."""
    for block in problem.blocks:
        check_size(method, *block.shape)
    offered = {ANYTHING, MAGNITUDES}
    if problem.group_count < problem.data.size:
        offered.add(DIFFERENCES)
    if problem.group_count == 1:
        offered.add(FULL_PHASE)
    if all(len(indices) > 1 for indices in linked_blocks(problem)):
        offered.add(FREQUENCIES)
    if (needs := _look_up(method).needs) not in offered:
        kind = problem.kind if DIFFERENCES in offered else "magnitude-only"
        able = ", ".join(name for name, entry in _TABLE.items() if entry.needs in offered)
        raise InputError(f"{str(method)!r} needs {needs}, but this data is {kind}. These methods can use it: {able}.")


def run_published(task: Assignment, method: Any, refine: bool, options: Mapping[str, Any]) -> Estimate | None:
    """The method as published, or None where the default solver's own start stands for it."""
    check_method(method, options)
    problem, entry, options = task.problem, _look_up(method), given(options)
    check_problem(method, problem)
    with_phases = problem.group_count < problem.data.size
    if refine and not options and (method == "auto" or (method == "linearized" and with_phases)):
        return None
    if refine and method == "auto" and set(options) == {"init"}:
        entry = Method(_start_alone, STARTED, ANYTHING)
    own = {name: options[name] for name in entry.own if name in options}
    pieces = [[i] for i in range(len(problem.blocks))] if entry.needs == MAGNITUDES else linked_blocks(problem)
    jobs = [Job(task, indices, options) for indices in pieces]
    return solve_in_pieces(problem, jobs, partial(entry.run, **own), entry.rescale)


def _start_alone(job: Job) -> Array:
    model = job.model()
    return model.basis @ job.start(model)
