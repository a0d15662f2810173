"""Mode areas give the Purcell factor."""

import numpy as np
import pytest
from references.closed_forms import Rod

import qmem
from qmem._errors import ArgumentError


def ring_pair(polarization, wavelength, core=None, backend=None):
    shapes = [
        qmem.Circle(radius=2, material=qmem.Material.from_index(3.4)),
        qmem.Circle(radius=1, material=core or qmem.Material()),
    ]
    sim = qmem.Simulation(qmem.Problem(shapes=shapes, polarization=polarization), (4.7, 5.8), backend)
    return sim.modes(n=2, near=wavelength)


@pytest.mark.parametrize("backend", ["ngsolve", "skfem"])
def test_purcell_factor_of_the_rings_pair_is_the_ldos_at_resonance(backend):
    pair = ring_pair("TE", 5.689, backend=backend)
    purcell = sum(m.q / np.pi**2 * (m.wavelength / 3.4) ** 2 * (1 / m.volume(1.5, 0.3)).real for m in pair)
    assert float(purcell) == pytest.approx(float(pair.simulation.direct.ldos(1.5, 0.3, pair[0].wavelength)), 0.01)


@pytest.mark.parametrize("dipole", ["x", "y"])
def test_in_plane_dipole_beside_the_ring_follows_the_series(dipole):
    pair = ring_pair("TM", 4.8)
    purcell = sum(2 * m.q / np.pi**2 * m.wavelength**2 * (1 / m.volume(2.05, 0, dipole)).real for m in pair)
    on, off = (Rod("TM", (1, 1), (2, 3.4**2)).ldos(2.05, pair[0].wavelength * f, dipole) for f in (1, 1.01))
    assert float(purcell) == pytest.approx(on - off, 0.01)


def test_in_plane_area_in_a_dielectric_counts_its_permittivity():
    pair = ring_pair("TM", 4.8)
    purcell = sum(2 * m.q / np.pi**2 * (m.wavelength / 3.4) ** 2 * (1 / m.volume(1.5, 0, "x")).real for m in pair)
    assert float(purcell) == pytest.approx(float(pair.simulation.direct.ldos(1.5, 0, pair[0].wavelength, "x")), 0.01)


def test_area_is_labelled_and_infinite_in_a_conductor():
    mode = ring_pair("TE", 5.6, qmem.PEC)[0]
    area = mode.volume([0, 1.5], [0.1, 0.2, 0.3])
    assert area.dims == ("x", "y") and area.units == "um^2"
    assert np.isinf(area[0]).all()
    product = 3.4**2 * mode.field(1.5, area.y) * mode.adjoint_field(1.5, area.y).conj()
    assert area[1].values == pytest.approx(1 / product.values)
    with pytest.raises(ArgumentError, match="dipole must be"):
        mode.volume(0, 0, "r")
    with pytest.raises(ArgumentError, match="PML"):
        mode.volume(100, 0)
