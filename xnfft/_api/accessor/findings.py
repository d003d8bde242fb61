"""What a retrieval has found."""

import pandas as pd
import xarray as xr

from xnfft._api.accessor.base import Bound


class Findings(Bound):
    def findings(self) -> pd.DataFrame:
        """What was found of the instrument and the scan, what is assumed, and why a result is not reliable.

        Returns
        -------
        pandas.DataFrame
            A row for each finding: a fixed ``code``; the ``frequencies`` at which it holds, in Hz; its ``size``, the
            standard deviation of that as ``uncertainty``, and their ``unit``; the ``action`` that was taken, which is
            ``"corrected"``, ``"left out"``, ``"allowed for"``, ``"assumed"`` or ``"not mended"``; and a ``text`` for
            people, whose wording may change. A batch has the further column ``member``.
        """
        from xnfft._datasets.findings import findings_table

        return findings_table(self._ds)

    def calibration(self) -> xr.Dataset:
        """What this solution has found of the range, for the next scan on it: pass it as ``calibrate=``.

        It holds the alignment, the lag, and the gains of channels and ports, with their uncertainties. Save it with
        xarray's own ``to_netcdf``, and read it with ``xarray.load_dataset``.
        """
        from xnfft._instrument.kept import kept_calibration

        return kept_calibration(self._ds)
