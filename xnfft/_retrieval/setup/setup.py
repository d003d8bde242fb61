"""What depends on a campaign's geometry alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import xarray as xr
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from scipy.spatial.transform import Rotation

from xnfft._datasets.campaign import Campaign, frequency_index, read_campaign
from xnfft._forward.geometry.coverage import BlindCones, blind_cones
from xnfft._forward.grids.face_fields import face_far_field
from xnfft._forward.grids.faces import find_faces
from xnfft._forward.grids.route import find_grid, grid_block, preconditioned_block
from xnfft._forward.grids.scan import Scan
from xnfft._forward.operators.basis import Engine, outline_of
from xnfft._forward.operators.dipole_set import DipoleSet
from xnfft._forward.operators.engines import build_operator, choose_engine
from xnfft._forward.operators.far_field import far_field
from xnfft._forward.probes.receivers import Sampling, check_view, receivers_for
from xnfft._forward.sources.layout import Layout, lay_out
from xnfft._retrieval.setup.gains import sample_gains
from xnfft._retrieval.setup.interior import interior_sources
from xnfft._retrieval.setup.request import Request
from xnfft._solvers.problem import Block
from xnfft._util.errors import InputError
from xnfft._util.types import Array, Measure
from xnfft._util.units import wavenumber

# In radians of phase. A central difference over this step is good to 1e-4, and magnifies an engine's error 25 times.
_GRADIENT_STEP = 0.02
_GRADIENT_ACCURACY = 1e-5
# A scan whose blind cones are narrower than this sees the antenna from nearly all sides.
_NARROW_CONE = np.radians(30.0)


@dataclass(frozen=True, eq=False)
class Setup:
    """Sources, receivers and operator at one frequency, for the samples that are present.

    ``probes`` are the receivers without their images in a ground. ``engine`` serves wherever no grid does.
    ``sampling`` is given only if a grid is to be looked for.
    """

    frequency: float
    present: Array
    positions: Array
    probes: DipoleSet
    receivers: DipoleSet
    layout: Layout
    engine: Engine
    sampling: Sampling | None = None

    @cached_property
    def _grid(self) -> tuple[Block | None, Array | None]:
        """The block of a regular grid, and the mask of the samples on its rim."""
        if self.sampling is None:
            return None, None
        scan, k = Scan.of(self.sampling, self.present, self.positions, self.receivers), self.layout.k
        if (grid := find_grid(scan, self.layout.bases[0], k, self.engine.name == "dense")) is None:
            return None, None
        return grid_block(grid, scan, self.layout.free[0], k, self.engine.accuracy), grid.rim()

    @cached_property
    def block(self) -> Block:
        if (block := self._grid[0]) is not None:
            return block
        layout = self.layout
        operator = layout.operator(self.receivers, self.engine)
        if self.engine.name != "dense" and self.engine.device == "cpu" and _is_plain(layout):
            closed = self.cones.angles.max(initial=0) < _NARROW_CONE
            block = preconditioned_block(operator, self.positions, layout.free[0], layout.k, closed)
        block = block or Block(operator)
        # A sketch may find all of its singular vectors, and then a prior can be learned as on a dense matrix.
        block.interior = interior_sources(layout, self.receivers)
        return block

    @property
    def engine_name(self) -> str:
        """What applies the operator."""
        return self.engine.name if self._grid[0] is None else "grid"

    @cached_property
    def center(self) -> Array:
        """The middle of the antenna."""
        outline = outline_of(self.layout.antenna)
        return (outline.min(axis=0) + outline.max(axis=0)) / 2

    @cached_property
    def cones(self) -> BlindCones:
        if (rim := self._grid[1]) is None:
            return self.layout.blind_cones(self.positions)
        return blind_cones(self.positions, outline_of(self.layout.antenna), self.layout.k, rim)

    @cached_property
    def _faces(self) -> list[Array] | None:
        basis, *others = self.layout.antenna
        return find_faces(basis) if isinstance(basis, DipoleSet) and not others and not self.block.dense else None

    def coefficients(self, unknowns: Array) -> Array:
        """The coefficients of all the layout's parts, from the block's unknowns along the first axis."""
        return self.layout.coefficients(unknowns)

    def radiate(self, unknowns: Array, theta: Array, phi: Array) -> Array:
        """The θ and φ components of the antenna's own far field, of shape (2, *angles, *columns).

        On large problems it is good to three digits only.
        """
        antenna = self.layout.antenna
        coefficients = self.coefficients(unknowns)[: sum(basis.size for basis in antenna)]
        if self._faces is not None:
            return face_far_field(cast(DipoleSet, antenna[0]), self._faces, coefficients, self.layout.k, theta, phi)
        return far_field(antenna, coefficients, self.layout.k, theta, phi)

    def gradient(self, unknowns: Array) -> Array:
        """The change of each sample per metre that its probe moves along x, y and z, of shape (3, sample)."""
        if self._grid[0] is not None:
            return self.block.operator.gradient(unknowns)
        layout, step, engine = self.layout, _GRADIENT_STEP / self.layout.k, self._once(_GRADIENT_ACCURACY)

        def moved(shift: Array) -> Array:
            return layout.operator(layout.moved(self.receivers, shift), engine) @ unknowns

        return np.stack([(moved(shift) - moved(-shift)) / (2 * step) for shift in step * np.eye(3)])

    def moved(self, unknowns: Array, shifts: Array, rotations: Array) -> Array:
        """The samples, with each probe shifted, and turned about its position by a rotation vector."""
        probes, layout = self.probes, self.layout
        turns, places = (
            Rotation.from_rotvec(np.array(rotations)).as_matrix()[probes.owner],
            self.positions[probes.owner],
        )
        offsets, electric, magnetic = (
            np.einsum("eij,ej->ei", turns, own) for own in (probes.positions - places, probes.electric, probes.magnetic)
        )
        probes = replace(
            probes, positions=places + shifts[probes.owner] + offsets, electric=electric, magnetic=magnetic
        )
        return layout.operator(layout.with_reflection(probes), self._once(self.engine.accuracy)) @ unknowns

    def _once(self, accuracy: float) -> Engine:
        """The engine for a single product."""
        engine = Engine(device=self.engine.device, accuracy=accuracy)
        return choose_engine(self.layout.bases, self.receivers, self.layout.k, engine, once=True)


def _is_plain(layout: Layout) -> bool:
    """Whether it is one set of sources in free space."""
    return len(layout.parts) == 1 and layout.ground is None


def set_up(
    campaign: Campaign, index: int, request: Request, present: Array | None = None, *, grids: bool = True
) -> Setup:
    """Quick: the operator is built on first use. Without ``grids``, a regular grid is treated as any other scan."""
    frequency = float(campaign.frequencies[index])
    present = campaign.present(index) if present is None else present
    receivers = receivers_for(campaign.sampling, request.probe, frequency, present, campaign.unit)
    if request.gains is not None:
        gains = sample_gains(request.gains, campaign, frequency)[present][receivers.owner, None]
        receivers = replace(receivers, electric=gains * receivers.electric, magnetic=gains * receivers.magnetic)
    layout = lay_out(request.sources, request.obstacles, wavenumber(frequency), campaign.box, receivers, request.ground)
    probes, receivers = receivers, layout.with_reflection(receivers)
    if request.probe is not None:
        check_view(campaign.sampling, request.probe, frequency, present, outline_of(layout.antenna))
    engine = choose_engine(layout.bases, receivers, layout.k, request.engine)
    # Many published methods need the matrix.
    grids &= request.engine.name == "auto" and (request.method == "auto" or engine.name != "dense")
    sampling = campaign.sampling if grids and engine.device == "cpu" and _is_plain(layout) else None
    return Setup(frequency, present, campaign.sampling.positions[present], probes, receivers, layout, engine, sampling)


def campaign_operator(ds: xr.Dataset, frequency: Measure, request: Request) -> LinearOperator:
    campaign = read_campaign(ds, need_data=False)
    placed = np.isfinite(campaign.sampling.positions + campaign.sampling.polarizations).all(axis=1)
    if not placed.all():
        raise InputError(f"{np.sum(~placed)} samples have no position or polarization, so no row; drop them first.")
    setup = set_up(campaign, frequency_index(campaign.frequencies, frequency), request, placed)
    return aslinearoperator(build_operator(setup.layout.bases, setup.receivers, setup.layout.k, setup.engine))
