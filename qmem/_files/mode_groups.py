"""The groups `nodes` and `modes` of a modes file: fields as their values at points, in no library's basis."""

import numpy as np

from qmem._arrays import BLOCK_ENTRIES, Array, slices
from qmem._core.modes.spectrum import Spectrum
from qmem._files.hdf5 import Archive, damage
from qmem._geometry.plane.curves import xy
from qmem._geometry.plane.domain import Domain
from qmem._geometry.plane.mesh.triangulation import Triangulation
from qmem._physics.bloch import Bloch
from qmem._triangle import lattice

SETS = ("chosen", "neighbours")

_COLUMNS = {"k": "c", "residual": "f", "kind": "S", "pml_error": "f", "mesh_error": "f", "borrowed_loss": "f"}
_OPTIONAL = "borrowed_loss"  # 0 in a file that lacks it
_MISPLACED = 1e-10  # of the mesh's size: a node further from its place means a damaged file
_SAME_K, _SAME_VECTOR = 1e-13, 1e-9  # relative differences within which two modes are one


def write_spectra(archive: Archive, domain: Domain, sets: dict[str, Spectrum]) -> None:
    """Write each of the `SETS` as indices into one pool, which holds each mode once."""
    pool: list[Spectrum] = []
    for name in SETS:
        places, count = np.full(len(sets[name]), -1, dtype=np.int64), 0
        for part in pool:
            twins = _twins(sets[name], part)
            places, count = np.where(twins < 0, places, count + twins), count + len(part)
        pool.append(sets[name].take(np.flatnonzero(places < 0)))
        places[places < 0] = count + np.arange(len(pool[-1]))
        archive.put(f"modes/{name}", places)
    archive.put("modes/near_band", np.zeros(0, dtype=np.int64))  # the format requires this set, and nothing reads it
    for name in _COLUMNS:
        archive.put(f"modes/{name}", np.concatenate([getattr(part, name) for part in pool]))
    if domain.scene.problem.mirrors:
        archive.put("modes/parity", np.concatenate([part.parity for part in pool]))

    numbers, first = _number_nodes(domain.mesh, domain.order)
    local = lattice(domain.order)
    nodes = first // len(local), local[first % len(local)]
    archive.put("nodes/local", local)
    archive.put("nodes/numbers", numbers)
    archive.put("nodes/points", xy(domain.mesh.position(*nodes)))
    sample = domain.values(*nodes)
    archive.put("modes/field", np.concatenate([(sample @ part.v).T for part in pool]))
    if any(part.w_bar is not part.v for part in pool):
        archive.put("modes/adjoint_field", np.concatenate([(sample @ part.w_bar).T.conj() for part in pool]))


def read_spectra(archive: Archive, domain: Domain, bloch: Bloch) -> dict[str, Spectrum]:
    """Return the `SETS`, in the basis of the domain's assembler."""
    count = len(archive.get("modes/k", "c", None))
    columns = {_OPTIONAL: np.zeros(count)} | {
        name: archive.get(f"modes/{name}", kind, count)
        for name, kind in _COLUMNS.items()
        if name != _OPTIONAL or f"modes/{name}" in archive
    }
    if not np.isin(columns["kind"], ("leaky", "pml", "spurious")).all():
        raise damage("modes/kind", "holds an unknown kind")
    columns["kind"] = columns["kind"].astype("U8")
    local = lattice(domain.order)
    if not np.allclose(archive.get("nodes/local", "f", len(local), 2), local):
        raise damage("nodes/local", f"does not hold the nodes of order {domain.order}")
    numbers = archive.indices("nodes/numbers", domain.size, len(domain.mesh), len(local))
    points = archive.get("nodes/points", "f", domain.size, 2) @ (1, 1j)
    misplaced = np.abs(points[numbers] - domain.mesh.position(np.arange(len(numbers))[:, None], local))
    if misplaced.max() > _MISPLACED * np.abs(points).max():
        raise damage("nodes/points", "does not match the mesh")

    def vectors(name: str) -> Array:
        values, step = archive.get(name, "c", count, domain.size).T, max(1, BLOCK_ENTRIES // numbers.size)
        found = np.empty(values.shape, dtype=complex)
        for part in slices(count, step):
            found[:, part] = domain.interpolate(values[:, part][numbers])
        return found

    v = vectors("modes/field")
    w_bar = vectors("modes/adjoint_field").conj() if "modes/adjoint_field" in archive else v
    mirrors = len(domain.scene.problem.mirrors)
    parity = archive.indices("modes/parity", 2, count, mirrors, lowest=-1) if mirrors else np.zeros((count, 0), int)
    pool = Spectrum(wavevector=bloch, v=v, w_bar=w_bar, parity=parity, harmonic=np.zeros(count, int), **columns)
    return {name: pool.take(archive.indices(f"modes/{name}", count, None)) for name in SETS}


def _number_nodes(mesh: Triangulation, order: int) -> tuple[Array, Array]:
    """Return (triangles, nodes) numbers that neighbours share, and each number's first place in that table."""
    steps = np.rint(lattice(order) * order).astype(np.int64)
    weights = np.c_[order - steps.sum(axis=1), steps]
    # A node is named by the vertices that weigh on it, and by their weights.
    names = np.sort(np.where(weights > 0, mesh.triangles[:, None] * (order + 1) + weights, -1), axis=2)
    _, first, numbers = np.unique(names.reshape(-1, 3), axis=0, return_index=True, return_inverse=True)
    return numbers.reshape(len(mesh), len(steps)).astype(np.int64), first


def _twins(modes: Spectrum, among: Spectrum) -> Array:
    """Return where each mode recurs among the others, to the accuracy of an eigensolve, or −1."""
    places = np.full(len(modes), -1, dtype=np.int64)
    for i, j in np.argwhere(np.abs(modes.k[:, None] - among.k) <= _SAME_K * np.abs(among.k)):
        pairs = (modes.v[:, i], among.v[:, j]), (modes.w_bar[:, i], among.w_bar[:, j])
        if all(np.linalg.norm(a - b) <= _SAME_VECTOR * np.linalg.norm(b) for a, b in pairs):
            places[i] = j
    return places
