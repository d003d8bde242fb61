"""The ``.nfft`` accessor. Its methods import their work on first use, which keeps ``import xnfft`` quick."""

import xarray as xr

from xnfft._api.accessor.analysis import Analysis
from xnfft._api.accessor.conversion import Conversion
from xnfft._api.accessor.fields import Fields
from xnfft._api.accessor.files import Files
from xnfft._api.accessor.findings import Findings
from xnfft._api.accessor.gating import Gating
from xnfft._api.accessor.planning import Planning
from xnfft._api.accessor.plots import Plots
from xnfft._api.accessor.retrieval import Retrieval
from xnfft._api.accessor.site import Site
from xnfft._api.accessor.studies import Studies
from xnfft._util.errors import InputError


@xr.register_dataset_accessor("nfft")
class Accessor(Retrieval, Findings, Planning, Gating, Site, Studies, Fields, Conversion, Analysis, Plots, Files):
    """``ds.nfft``, on a campaign, a solution or a pattern."""

    def __repr__(self) -> str:
        from xnfft._datasets.summary import summarize

        try:
            return summarize(self._ds)
        except InputError as error:
            return f"xnfft: {error}"

    def validate(self) -> None:
        """Raise one :class:`xnfft.InputError` that lists every fault of the dataset, if it has any."""
        from xnfft._datasets.summary import validate

        validate(self._ds)
