"""The fields of modes on tetrahedra: tangential components at points, as many as there are unknowns.

The points are the nodes of `lattice(order + 1)`. One within an edge, a face or an element with the vertices i < j < …
has the values E·∂p/∂λ along the legs from i to each of the others. They fix one field of Nédélec's space, and
neighbours share them.
"""

from collections.abc import Sequence

import numpy as np

from qmem._arrays import Array
from qmem._core.modes.spectrum import Spectrum
from qmem._files.hdf5 import Archive
from qmem._files.simplices import nodes_within, simplex_numbers
from qmem._geometry.solid.domain import SolidDomain
from qmem._tetrahedron import VERTICES, lattice

_FIELD, _ADJOINT = "modes/field", "modes/adjoint_field"


def write_solid_fields(archive: Archive, domain: SolidDomain, pool: Sequence[Spectrum]) -> None:
    """Write the fields of these modes, and their adjoints unless all are their conjugates."""
    numbers, matrix = _samples(domain)

    def write(name: str, parts: list[Array]) -> None:
        archive.put(name, _converted(np.hstack(parts).T, domain.basis.dofs, matrix, numbers))

    write(_FIELD, [part.v for part in pool])
    if any(part.w_bar is not part.v for part in pool):
        write(_ADJOINT, [part.w_bar.conj() for part in pool])


def read_solid_fields(archive: Archive, domain: SolidDomain, count: int) -> tuple[Array, Array]:
    """Return `v` and `w_bar` of so many modes, in the basis of the domain's assembler."""
    numbers, matrix = _samples(domain)

    def read(name: str) -> Array:
        values = archive.get(name, "c", count, domain.basis.size)
        return _converted(values, numbers, np.linalg.inv(matrix), domain.basis.dofs).T

    v = read(_FIELD)
    return v, read(_ADJOINT).conj() if _ADJOINT in archive else v


def _samples(domain: SolidDomain) -> tuple[Array, Array]:
    """Return the (tetrahedra, f) numbers of the values, and the (f, f) matrix to them from an element's unknowns."""
    degree, numbers, rows, count = domain.order + 1, [], [], 0
    functions = domain.basis.at(lattice(degree))
    for size in range(2, 5):
        places = simplex_numbers(domain.mesh.vertices, size)
        for place, (simplex, nodes) in zip(places.T, nodes_within(degree, size), strict=True):
            legs, each = VERTICES[simplex[1:]] - VERTICES[simplex[0]], len(nodes) * (size - 1)
            rows.append(np.einsum("nfc,lc->nlf", functions[nodes], legs).reshape(each, functions.shape[1]))
            numbers.append(count + each * place[:, None] + np.arange(each))
        count += each * (places.max() + 1)
    return np.hstack(numbers), np.vstack(rows)


def _converted(fields: Array, given: Array, matrix: Array, wanted: Array) -> Array:
    """Return (modes, unknowns) in another basis, from each element's numbers in both and the matrix between them."""
    found = np.empty(fields.shape, dtype=complex)
    for new, old in zip(found, fields, strict=True):
        new[wanted] = old[given] @ matrix.T
    return found
