"""Knapp 2021, eqs. 11, 15 and 16: the signal at one frequency determines that at all the others."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from xnfft._solvers.methods.algebra import diagonal, pseudo_inverse, stacked
from xnfft._solvers.methods.costs import ScaleInvariant
from xnfft._solvers.methods.job import Job
from xnfft._solvers.methods.model import ScaledModel, phase_of, strongest_rows
from xnfft._solvers.methods.phase_costs import with_combinations
from xnfft._solvers.problem import Block, consecutive
from xnfft._util.errors import InputError
from xnfft._util.types import Array


def multi_frequency(
    job: Job, *, equation: int = 15, combinations: str | None = None, reference: int = 0, exponent: float = 1.0
) -> Array:
    """As in the paper, the stacked magnitudes are fitted with Paulus (5.30)."""
    model = job.model()
    if reference >= len(model.parts):
        raise InputError(f"reference is the index of a frequency, below {len(model.parts)}; got {reference}.")
    model = coupled(model, int(equation), reference)
    start = job.start(model, guide=(lambda own: with_combinations(own, combinations)) if combinations else None)
    return job.fit(ScaleInvariant(exponent), with_combinations(model, combinations) if combinations else model, start)


def coupled(model: ScaledModel, equation: int, reference: int) -> ScaledModel:
    """The model with the sources at the reference frequency as unknowns, or for eq. 16 one sample of each group."""
    rows = consecutive([part.size for part in model.parts])
    anchors = model.strongest
    if equation != 16:
        own = rows[reference]
        chosen = strongest_rows(model.groups[own], model.magnitudes[own])
        anchors = np.full(anchors.size, -1)
        anchors[model.groups[own][chosen]] = chosen
    source = model if equation == 16 else model.parts[reference]
    divisors = np.where(anchors >= 0, source.data[anchors], 0)[model.groups]
    if equation == 11 and not divisors.all():
        raise InputError(
            "equation=11 divides by the samples at the reference frequency, and some are zero or missing. "
            "Use equation=15 or 16."
        )
    # Eqs. 15 and 16 leave the division to a weighted pseudo-inverse.
    weights = np.ones(model.size) if equation == 11 else np.abs(divisors)
    ratios = model.data / divisors if equation == 11 else model.data * phase_of(divisors).conj() * (divisors != 0)
    columns, width = (model.groups, anchors.size) if equation == 16 else (anchors[model.groups], source.size)
    carry = sparse.csr_array((ratios, (np.arange(model.size), np.maximum(columns, 0))), shape=(model.size, width))

    dense, maps = all(part.block.dense for part in model.parts), []
    for index, (part, own) in enumerate(zip(model.parts, rows, strict=True)):
        if equation != 16 and index == reference:
            maps.append(np.eye(part.unknowns) if dense else diagonal(np.ones(part.unknowns)))
        else:
            maps.append(_carried(part, weights[own], carry[own], None if equation == 16 else source, dense))
    if not dense:
        return model.substituted(stacked(maps))
    if equation == 16:
        return model.substituted(np.vstack(maps))
    matrix = np.vstack([part.block.matrix @ own for part, own in zip(model.parts, maps, strict=True)])
    return model.substituted(np.vstack(maps), Block(matrix))


def _carried(
    part: ScaledModel, weights: Array, carry: sparse.sparray, source: ScaledModel | None, dense: bool
) -> Array | LinearOperator:
    """(B·A)⁺·Ũ, which gives the sources at one frequency; times the reference's operator, if there is one."""
    if dense:
        goal = carry.toarray() if source is None else carry @ source.block.matrix
        return linalg.lstsq(weights[:, None] * part.block.matrix, goal, cond=1e-10, lapack_driver="gelsy")[0]
    inverse = pseudo_inverse(Block(diagonal(weights) @ part.operator), part.weight() * np.mean(weights**2))
    carried = inverse @ Block(carry).operator
    return carried if source is None else carried @ source.operator
