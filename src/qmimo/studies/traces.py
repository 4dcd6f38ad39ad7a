"""The axes of the probes' measurements that are curves rather than numbers."""

import numpy as np
import xarray as xr

DEVIATIONS = np.linspace(-4, 4, 81)  # where a distribution function is recorded
DIVERGED = 4.0  # the error, over the power, of a sign flip; an iterate that is worse or NaN counts as this


def as_curve(name: str, values: np.ndarray) -> xr.DataArray:
    axis = {"deviation": DEVIATIONS} if name.endswith("_cdf") else {"iteration": np.arange(len(values)) + 1}
    return xr.DataArray(values, coords=axis)
