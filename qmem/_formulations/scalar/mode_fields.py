"""The fields of modes at points."""

import numpy as np

from qmem._arrays import Array, slices
from qmem._core.modes.spectrum import Spectrum
from qmem._geometry.plane.domain import BEYOND_PML, POINTS_AT_ONCE, Domain


def mode_fields(domain: Domain, modes: Spectrum, pos: Array, pml: bool, adjoint: bool) -> Array:
    """Return v or w as (points, modes), in any periodic cell. With `pml`, they are NaN beyond the PML."""
    values = np.empty((len(pos), len(modes)), dtype=complex)
    alpha = modes.wavevector.alpha_at(domain.scene, modes.k)
    for rows in slices(len(pos), POINTS_AT_ONCE):
        elements, local, shift = domain.locate(pos[rows], pml)
        block = domain.values(elements, local) @ (modes.w_bar if adjoint else modes.v)
        block *= np.exp((-1j if adjoint else 1j) * domain.scene.cell.advance(shift, alpha))
        block[elements == BEYOND_PML] = np.nan
        values[rows] = block.conj() if adjoint else block
    return values
