"""Guided waves in a stack's layers: their modes, and what the shapes do to them."""

from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from qmem._api.response import Response


def s_parameters(response: "Response", wavelength: Any, guided: Any, side: Any) -> xr.Dataset:
    raise NotImplementedError


def guided_field(
    response: "Response", x: Any, y: Any, wavelength: Any, guided: Any, side: Any, total: bool
) -> xr.DataArray:
    raise NotImplementedError
