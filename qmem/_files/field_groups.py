"""The group `nodes` of a modes file, and the fields in `modes`: values at points, in no library's basis.

A scalar field is its values at the nodes. So is the third component of a vector field. Its part in the plane jumps
between triangles, and is held as E·∂r/∂a and E·∂r/∂b at each triangle's own nodes.
"""

from collections.abc import Sequence

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, slices
from qmem._core.modes.spectrum import Spectrum
from qmem._engine.engine import Engine
from qmem._files.hdf5 import Archive, damage
from qmem._formulations.vector.formulation import VectorFormulation
from qmem._formulations.vector.space import VectorSpace
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._triangle import lattice

_FIELD, _ADJOINT = "modes/field", "modes/adjoint_field"
_IN_PLANE = "_in_plane"  # follows either name, for a vector field
_MISPLACED = 1e-10  # of the mesh's size: a node further from its place means a damaged file
_MISFIT = 1e-7  # of a mode's largest value: edge elements that miss the saved values by more mean the same


def write_fields(archive: Archive, engine: Engine, pool: Sequence[Spectrum]) -> None:
    """Write the fields of these modes, and their adjoints unless all are their conjugates."""
    domain, space = engine.domain, _vector_space(engine)
    numbers, first = _number_nodes(domain.mesh, domain.order)
    local = lattice(domain.order)
    nodes = first // len(local), local[first % len(local)]
    archive.put("nodes/local", local)
    archive.put("nodes/numbers", numbers)
    archive.put("nodes/points", xy(domain.mesh.position(*nodes)))
    at_nodes, first_nodal = domain.values(*nodes), space.edge_size if space else 0

    def write(name: str, parts: list[Array]) -> None:
        archive.put(name, np.concatenate([(at_nodes @ vectors[first_nodal:]).T for vectors in parts]))
        if space:
            archive.put(name + _IN_PLANE, np.moveaxis(_covariant(space, np.hstack(parts)), -1, 0))

    write(_FIELD, [part.v for part in pool])
    if any(part.w_bar is not part.v for part in pool):
        write(_ADJOINT, [part.w_bar.conj() for part in pool])


def read_fields(archive: Archive, engine: Engine, count: int) -> tuple[Array, Array]:
    """Return `v` and `w_bar` of so many modes, in the basis of the engine's assembler."""
    domain, space = engine.domain, _vector_space(engine)
    numbers = _read_nodes(archive, domain)

    def read(name: str) -> Array:
        values = archive.get(name, "c", count, domain.size).T
        if space:
            in_plane = np.moveaxis(archive.get(name + _IN_PLANE, "c", count, *numbers.shape, 2), 0, -1)
        vectors = np.empty((space.size if space else domain.size, count), dtype=complex)
        for part in slices(count, max(1, BLOCK_ENTRIES // numbers.size)):
            nodal = values[:, part][numbers]
            if space:
                vectors[:, part] = _from_covariant(space, in_plane[..., part], nodal, name + _IN_PLANE)
            else:
                vectors[:, part] = domain.interpolate(nodal)
        return vectors

    v = read(_FIELD)
    has_adjoint = _ADJOINT in archive or _ADJOINT + _IN_PLANE in archive
    return v, read(_ADJOINT).conj() if has_adjoint else v


def _vector_space(engine: Engine) -> VectorSpace | None:
    return engine.formulation.space if isinstance(engine.formulation, VectorFormulation) else None


def _covariant(space: VectorSpace, vectors: Array) -> Array:
    """Return the (triangles, nodes, 2, columns) covariant components on each triangle's `lattice`."""
    count, local = len(space.domain.mesh), lattice(space.order)
    return space.covariant(vectors, np.arange(count), np.broadcast_to(local, (count, *local.shape)))


def _from_covariant(space: VectorSpace, covariant: Array, third: Array, name: str) -> Array:
    """Return the vectors with these values. There are more values than unknowns, so not all make a field."""
    vectors = space.interpolate(covariant, third)
    misfit, peak = (np.abs(each).max(axis=(0, 1, 2)) for each in (_covariant(space, vectors) - covariant, covariant))
    if np.any(misfit > _MISFIT * peak):
        raise damage(name, f"is no field of edge elements of order {space.order} on this mesh")
    return vectors


def _read_nodes(archive: Archive, domain: Domain) -> Array:
    """Return the (triangles, nodes) numbers, if they belong to the mesh."""
    local = lattice(domain.order)
    if not np.allclose(archive.get("nodes/local", "f", len(local), 2), local):
        raise damage("nodes/local", f"does not hold the nodes of order {domain.order}")
    numbers = archive.indices("nodes/numbers", domain.size, len(domain.mesh), len(local))
    points = archive.get("nodes/points", "f", domain.size, 2) @ (1, 1j)
    misplaced = np.abs(points[numbers] - domain.mesh.position(np.arange(len(numbers))[:, None], local))
    if misplaced.max() > _MISPLACED * np.abs(points).max():
        raise damage("nodes/points", "does not match the mesh")
    return numbers


def _number_nodes(mesh: Triangulation, order: int) -> tuple[Array, Array]:
    """Return (triangles, nodes) numbers that neighbours share, and each number's first place in that table."""
    steps = np.rint(lattice(order) * order).astype(np.int64)
    weights = np.c_[order - steps.sum(axis=1), steps]
    # A node is named by the vertices that weigh on it, and by their weights.
    names = np.sort(np.where(weights > 0, mesh.triangles[:, None] * (order + 1) + weights, -1), axis=2)
    _, first, numbers = np.unique(names.reshape(-1, 3), axis=0, return_index=True, return_inverse=True)
    return numbers.reshape(len(mesh), len(steps)).astype(np.int64), first
