"""Where the antenna is, and the frame that its fields are given in."""

from collections.abc import Sequence
from typing import Any

import xarray as xr

from xnfft._api.accessor.base import Bound, batched
from xnfft._util.types import Measure


class Site(Bound):
    def locate(
        self,
        *,
        probe: Any = None,
        gains: Any = None,
        obstacles: Sequence[Any] | None = None,
        ground: Any = None,
        seed: int = 0,
    ) -> xr.Dataset:
        """The campaign with the box that its samples show, in place of any that it has.

        :meth:`retrieve` does this by itself if there is no box. The box holds what radiates, which may be less than
        the antenna's body. A flat scan gives an aperture. One box serves all frequencies, and all members of a batch.

        Parameters
        ----------
        probe, gains, obstacles, ground, seed
            As for :meth:`retrieve`.

        Returns
        -------
        xarray.Dataset
            The campaign, with ``aut_size`` and ``aut_center``.

        Raises
        ------
        InputError
            If the samples do not show where the antenna is, as magnitudes on one plane do not.
        """
        from xnfft._retrieval.setup.request import make_request
        from xnfft._retrieval.site.survey import with_located_box

        request = make_request(probe=probe, gains=gains, obstacles=obstacles, ground=ground, seed=seed)
        return with_located_box(self._ds, request)

    @batched
    def rotate(self, rotation: Any, about: Measure = None) -> xr.Dataset:
        """The solution or pattern of the antenna after it has been turned about the origin.

        Valid region, uncertainty, obstacles and ground turn with it. A solution turns exactly. A pattern is
        interpolated on its own grid, and is NaN and not valid where that grid does not give the field.

        Parameters
        ----------
        rotation
            An angle, counted by the right-hand rule; a 3 × 3 matrix that takes old vectors to new ones; or a
            ``scipy.spatial.transform.Rotation``.
        about
            With an angle, the axis: ``"x"``, ``"y"``, ``"z"`` or a vector. ``rotate(90, about="y")`` turns a beam
            along +z into one along +x.
        """
        from xnfft._forward.geometry.frames import as_rotation
        from xnfft._results.analysis.frames import in_frame

        return in_frame(self._ds, as_rotation(rotation, about))

    @batched
    def move_origin(self, origin: Measure) -> xr.Dataset:
        """The solution or pattern with another point as its origin, to which the far field's phase is referred.

        Parameters
        ----------
        origin
            The new origin in the present coordinates, such as the ``phase_center`` of :meth:`figures`.
        """
        from xnfft._forward.geometry.frames import to_origin
        from xnfft._results.analysis.frames import in_frame

        return in_frame(self._ds, to_origin(origin))
