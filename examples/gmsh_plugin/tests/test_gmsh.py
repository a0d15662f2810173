from importlib.metadata import entry_points

import pytest
from qmem_gmsh import GmshMesher

from qmem.testing import check_mesher


@pytest.mark.parametrize("check", check_mesher)
def test_gmsh_keeps_to_the_protocol(check):
    check(GmshMesher())


def test_gmsh_is_registered_by_name():
    assert entry_points(group="qmem.meshers")["gmsh"].load() is GmshMesher
