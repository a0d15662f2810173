import numpy as np
import pytest
from references.closed_forms import Rod
from references.multipole import Cluster
from references.structures import ROD_CAVITY, ROD_CAVITY_K, SIX_RODS, SIX_RODS_K


@pytest.mark.parametrize("polarization", ["TE", "TM"])
def test_a_cluster_of_one_rod_is_its_bessel_series(polarization):
    rod = Rod(polarization, (1, 12 + 0.5j))
    cluster = Cluster(rod, [0.3 - 0.7j], 15)
    assert cluster.extinction(2 * np.pi / 5) == pytest.approx(rod.widths(5)[2], rel=1e-12)
    assert 1 + cluster.echo(2 * np.pi / 5, 0.3 + 2.3j).real == pytest.approx(rod.ldos(3, 5), rel=1e-12)


@pytest.mark.parametrize(
    ("problem", "rod", "degree", "expected", "last_digit"),
    [
        (SIX_RODS, (0.15, 11.4), 6, SIX_RODS_K, 1e-9),
        pytest.param(ROD_CAVITY, (0.2, 11.56), 4, ROD_CAVITY_K, 1e-8, marks=pytest.mark.slow),
    ],
    ids=["six rods", "rod cavity"],
)
def test_clusters_have_their_reference_modes(problem, rod, degree, expected, last_digit):
    cluster = Cluster(Rod("TE", rod), [complex(*shape.center) for shape in problem.shapes], degree)
    k = cluster.pole(np.round(expected, 3), 0.1 + 0.2j)
    assert [k.real, k.imag] == pytest.approx([expected.real, expected.imag], abs=last_digit / 2)
