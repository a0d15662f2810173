from importlib.util import find_spec

import numpy as np
import pytest
import xarray as xr

import qmem

COARSE = qmem.Resolution(order=3, elements_per_wavelength=3)
DISC = qmem.Problem(shapes=[qmem.Circle(radius=1, material=qmem.Material(eps=12 + 0.1j))], polarization="TE")
X, WAVELENGTH = np.linspace(-0.9, 0.9, 3), [5.85, 5.95]
RESULTS = {
    "field": lambda rod, _: rod.field(X, X, WAVELENGTH, [0, 30]),
    "one value": lambda rod, _: rod.field(0, 0, 5.9),
    "paired points": lambda rod, _: rod.field(xr.DataArray(X, dims="point"), xr.DataArray(X, dims="point"), 5.9),
    "green": lambda rod, _: rod.green(X, 0.1, WAVELENGTH, source=(0.2, 0.3)),
    "ldos": lambda rod, _: rod.ldos(X, 0.1, WAVELENGTH),
    "cross_sections": lambda rod, _: rod.cross_sections(WAVELENGTH),
    "far_field": lambda rod, _: rod.far_field([0, 90], WAVELENGTH),
    "coefficients": lambda rod, _: rod.coefficients(WAVELENGTH, 30),
    "one coefficient": lambda rod, _: rod.coefficients(5.9).isel(mode=0),
    "field by mode": lambda rod, _: rod.field(X, 0.1, 5.9, by_mode=True),
    "ldos by mode": lambda rod, _: rod.ldos(X, 0.1, 5.9, by_mode=True),
    "widths by mode": lambda rod, _: rod.cross_sections(WAVELENGTH, by_mode=True),
    "mode fields": lambda rod, _: rod.modes.field([0, 100], X, pml=True),
    "efficiencies": lambda _, grating: grating.efficiencies(WAVELENGTH, [0, 80]),
    "phased green": lambda _, grating: grating.green(X, 0.1, 5.9, source=(0.2, 0.3), alpha=0.1),
}


@pytest.fixture(scope="module")
def responses():
    rod, grating = (qmem.Simulation(p, (5.8, 6), resolution=COARSE) for p in (DISC, DISC.replace(period=3.5)))
    return rod.expansion(rod.modes(q_min=10), tol=1e-3), grating.direct


@pytest.mark.parametrize("engine", [None, "h5netcdf"])
@pytest.mark.parametrize("kind", RESULTS)
def test_results_return_identical_from_netcdf(responses, tmp_path, kind, engine):
    if engine is None and find_spec("netCDF4"):
        pytest.skip("xarray prefers netCDF4, which needs auto_complex=True")
    result = RESULTS[kind](*responses)
    result.to_netcdf(tmp_path / "result.nc", engine=engine)
    load = xr.load_dataset if isinstance(result, xr.Dataset) else xr.load_dataarray
    xr.testing.assert_identical(load(tmp_path / "result.nc", engine=engine), result)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_load_sends_a_netcdf_file_to_xarray(tmp_path, engine):
    xr.DataArray([1.0]).to_netcdf(tmp_path / "result.nc", engine=engine)
    with pytest.raises(qmem.QmemError, match=r"xarray\.open_dataset"):
        qmem.load(tmp_path / "result.nc")
