"""A tolerance on the modes, a band of one wavelength, and which modes are shown."""

import numpy as np
import pytest
from references.closed_forms import Rod
from references.structures import SLIT_MODES, SLITS, nearest_error, rod, wavenumber

from qmem import PML, QmemWarning, Simulation


@pytest.mark.parametrize(("tol", "polarization"), [(1e-8, "TE"), pytest.param(1e-10, "TM", marks=pytest.mark.slow)])
def test_modes_are_refined_until_they_meet_tol(tol, polarization):
    simulation = Simulation(rod(polarization, (1, 12)), (5, 7))
    modes = simulation.modes(tol=tol)
    assert nearest_error(modes.leaky, Rod(polarization, (1, 12)).poles((5, 7))).max() < tol
    assert modes.leaky.in_band.error().max() < tol
    assert modes.simulation.n_dofs > simulation.n_dofs
    shares = simulation.expansion(modes).cross_sections(6, by_mode=True).extinction
    assert shares.sizes["mode"] == len(modes) + 1  # tests/physics/test_expansion.py holds their values
    total = simulation.expansion(modes).cross_sections(6).extinction
    assert total == pytest.approx(simulation.direct.cross_sections(6).extinction.item(), rel=1e-6)


def test_a_tol_that_the_users_pml_forbids_says_so():
    simulation = Simulation(rod("TE", (1, 12), pml=PML(stretch=1 + 1j, thickness=4)), (5.5, 6))
    with pytest.warns(QmemWarning, match="do not reach tol.*echo of the PML"):
        simulation.modes(n=2, near=5.8, tol=1e-9)


@pytest.mark.parametrize("band", [5.9, (5.9, 5.9)])
def test_a_band_may_be_one_wavelength(band):
    simulation, exact = Simulation(rod("TE", (1, 12)), band), Rod("TE", (1, 12))
    assert simulation.band == (5.9, 5.9)
    for response in (simulation.direct, simulation.expansion()):
        assert response.ldos(1.2, 0, 5.9) == pytest.approx(exact.ldos(1.2, 5.9), rel=1e-3)
    assert not len(simulation.modes().in_band)
    assert nearest_error(simulation.modes(n=2), exact.poles((5.7, 6.1))).min() < 1e-4


def test_in_band_keeps_the_modes_whose_wavelength_is_in_the_band():
    modes = Simulation(rod("TE", (1, 12)), (5.5, 6)).modes(n=12)
    inside = (modes.wavelength >= 5.5) & (modes.wavelength <= 6)
    assert 0 < inside.sum() < len(modes)
    np.testing.assert_array_equal(modes.in_band.k, modes.k[inside])


def test_a_long_table_shows_the_leaky_modes_of_the_band():
    modes = Simulation(rod("TE", (1, 12)), (5, 7)).modes(n=150)
    for table in (repr(modes), modes._repr_html_()):
        assert sum(f"{wavelength:.7g}" in table for wavelength in modes.wavelength) < len(modes)
        assert all(f"{wavelength:.7g}" in table for wavelength in modes.leaky.in_band.wavelength)


def test_a_count_of_a_gratings_modes_stops_short_of_a_rayleigh_anomaly():
    """The PML's modes crowd at the anomaly at 6.6 µm, which is nearer than the third mode."""
    modes = Simulation(SLITS, (7, 14)).modes(n=2, near=7.7)
    assert nearest_error(modes, wavenumber(*SLIT_MODES[0.0])[4]) < 1e-4
