"""The two structures of Vial et al., Phys. Rev. A 89, 023829 (2014), on Gmsh's meshes.

The triangle's values are from qmem's tests/references/finite_elements.py, and the grating's from fourier_modal.py.
"""

import pytest

import qmem

pytestmark = pytest.mark.parametrize("assembler", ["ngsolve", "skfem"])


def test_the_triangle_has_its_two_modes(assembler):
    rod = qmem.Polygon(vertices=[(-1, 3), (-1, -2), (3, -1)], material=qmem.Material(eps=13 + 0.2j))
    problem = qmem.Problem(shapes=[rod], polarization="TE")
    sim = qmem.Simulation(problem, band=(9, 11), backend=qmem.Backend(mesher="gmsh", assembler=assembler))
    modes = sim.modes(q_min=5)
    for wavelength, q in [(10.610459, 13.96282), (9.894683, 9.42177)]:
        assert modes.nearest(wavelength).wavelength == pytest.approx(wavelength, rel=3e-5)
        assert modes.nearest(wavelength).q == pytest.approx(q, rel=1e-3)
    assert sim.direct.cross_sections(10.2, angle=143).absorption.item() == pytest.approx(1.594117, rel=1e-3)


def test_the_slit_grating_has_its_sharp_modes(assembler):
    problem = qmem.Problem(
        shapes=[qmem.Rectangle(size=(0.1, 3), center=(0, 1.5), material=qmem.Material())],
        stack=qmem.Stack(
            layers=[qmem.Layer(thickness=3, material=qmem.Material(eps=16))], substrate=qmem.Material(eps=4.84)
        ),
        period=3,
        polarization="TM",
    )
    sim = qmem.Simulation(problem, band=(8.5, 11), backend=qmem.Backend(mesher="gmsh", assembler=assembler))
    for wavelength, q in [(10.881352, 220.597), (10.032169, 136.910), (8.708476, 503.299)]:
        mode = sim.modes(near=wavelength, alpha=0.1)[0]
        assert mode.wavelength == pytest.approx(wavelength, rel=5e-5)
        assert mode.q == pytest.approx(q, rel=2e-3)
    reflected = sim.direct.efficiencies(9, angle=[0, 60]).R.sel(order=0)
    assert reflected.values == pytest.approx([0.64231, 0.22110], abs=3e-4)
