import numpy as np
import pytest
from references.closed_forms import Rod
from references.integral_equation import Defect
from references.planar_cavities import Cavity, bragg_cavity
from references.structures import DEFECT_MODE, DEFECT_SCATTERING


def test_a_tiny_block_in_vacuum_scatters_as_the_rod_of_its_area():
    block = Defect(Cavity("TE", 1, [(1, 0.5), (1, 0.5)], 1, spacer=1), (0.01, 0.01), 2, degrees=(2, 2))
    assert block.scattering(1) == pytest.approx(Rod("TE", (0.01 / np.sqrt(np.pi), 2)).widths(1)[0], rel=1e-3)


def test_defect_in_a_bragg_cavity_has_its_reference_widths_and_mode():
    defect = Defect(bragg_cavity(), (1, 0.1), 2.25)
    found = {wavelength: defect.scattering(wavelength) for wavelength in DEFECT_SCATTERING}
    assert found == pytest.approx(DEFECT_SCATTERING, abs=5e-7, rel=1e-7)
    k = defect.pole(6.2719 - 0.0003j)
    assert (round(2 * np.pi / k.real, 6), round(k.real / (-2 * k.imag))) == DEFECT_MODE
