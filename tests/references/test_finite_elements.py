import numpy as np
import pytest
from references.finite_elements import PolygonalRod
from references.structures import TRIANGLE, TRIANGLE_ABSORPTION, TRIANGLE_COUPLING, TRIANGLE_K

OTHER_MESH_AND_PML = {"order": 8, "size": 0.8, "radius": 6, "thickness": 14, "stretch": 1 + 2.5j}


@pytest.fixture(scope="module", params=[{}, OTHER_MESH_AND_PML], ids=["order 7", "order 8"])
def triangle(request):
    return PolygonalRod(TRIANGLE.shapes[0].vertices, 13 + 0.2j, **request.param)


def test_triangle_has_its_reference_modes_and_couples_to_them(triangle):
    for expected, (wavelength, couplings) in zip(TRIANGLE_K, TRIANGLE_COUPLING.items(), strict=True):
        k, _ = mode = triangle.mode(np.round(expected, 3))
        assert 2 * np.pi / k.real == pytest.approx(2 * np.pi / expected.real, abs=5e-7)
        assert k.real / k.imag / 2 == pytest.approx(expected.real / expected.imag / 2, abs=5e-6)
        found = [abs(triangle.coefficient(mode, wavelength, angle)) for angle in (352, 306)]
        assert found == pytest.approx(couplings, abs=5e-5)


def test_triangle_absorbs_its_reference_widths(triangle):
    found = {wavelength: triangle.absorption(wavelength, 143) for wavelength in TRIANGLE_ABSORPTION}
    assert found == pytest.approx(TRIANGLE_ABSORPTION, abs=5e-7)
