import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import shapely

from qmem._backends.mesh_faults import mesh_fault
from qmem.protocols import Mesh
from qmem.testing import _mesher as checks
from qmem.testing import check_mesher
from qmem.testing._mesher import _circle, _edges, _layout, _polygon, _rod, _square
from qmem_backends import netgen_mesher
from qmem_backends.netgen_mesher import NetgenMesher


def filled(loops, size):
    layout = _layout((loops, 1, size))
    mesh = NetgenMesher().mesh(layout)
    assert mesh_fault(layout, mesh) is None
    return mesh


def angles(mesh):
    edges = _edges(mesh)
    return abs(np.angle(-edges / np.roll(edges, 1, axis=1), deg=True))


@pytest.fixture
def netgen_calls(monkeypatch):
    """The geometries that Netgen is asked to mesh."""
    calls = []

    class Watched(netgen_mesher.SplineGeometry):
        def GenerateMesh(self, **options):
            calls.append(self)
            return super().GenerateMesh(**options)

    monkeypatch.setattr(netgen_mesher, "SplineGeometry", Watched)
    return calls


@pytest.mark.parametrize("check", check_mesher)
def test_netgen_keeps_to_the_protocol(check, capfd):
    check(NetgenMesher())
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("failure", ["raises", "splits the segments"])
def test_a_face_is_filled_when_netgen_fails(failure, monkeypatch):
    class Failing(netgen_mesher.SplineGeometry):
        def GenerateMesh(self, **options):
            if failure == "raises":
                raise netgen_mesher.NgException("meshing failed")
            return super().GenerateMesh(maxh=options["maxh"] / 3)

    monkeypatch.setattr(netgen_mesher, "SplineGeometry", Failing)
    assert angles(filled([_square(1, 0.25)], 0.25)).min() > 25


def test_well_shaped_faces_go_to_netgen(netgen_calls):
    NetgenMesher().mesh(_rod())
    assert len(netgen_calls) == 2


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-6, 1e-9])
@pytest.mark.parametrize("turn", [1, np.exp(0.7j)])
def test_a_thin_strip_gets_right_triangles_and_no_new_point(width, turn, netgen_calls):
    mesh = filled([turn * _polygon([0, 1, 1 + 1j * width, 1j * width], 0.125) + 3], 0.125)
    assert len(mesh.triangles) == 16
    assert angles(mesh).max() < 90.1
    assert not netgen_calls


def test_a_thin_neck_leaves_no_flat_triangle():
    lower = [0, 1, 1 + 0.5j, 2 + 0.5j, 2, 3]
    upper = [3 + 1j, 2 + 1j, 2 + 0.5001j, 1 + 0.5001j, 1 + 1j, 1j]
    mesh = filled([_polygon(lower + upper, 0.25)], 0.25)
    assert angles(mesh).max() < 150
    assert len(mesh.triangles) < 150


def test_triangles_grow_away_from_a_finely_cut_outline():
    mesh = filled([_circle(2000, 1)], 0.5)
    assert len(mesh.triangles) < 4 * 2000
    assert angles(mesh).min() > 15


def test_a_face_may_have_a_hundred_holes():
    holes = [_circle(8, 0.25, complex(i - 4.5, j - 4.5))[::-1] for i in range(10) for j in range(10)]
    assert angles(filled([_square(5, 0.5), *holes], 0.5)).min() > 15


@pytest.mark.parametrize("radius", [0.5, 1e-4])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e3, 0), (0.7, 1000 - 300j)])
def test_a_face_has_one_mesh_in_any_unit_and_place(radius, scale, shift):
    loops = [_square(1, 0.25), _circle(12, radius)[::-1]]
    mesh, moved = filled(loops, 0.25), filled([scale * loop + shift for loop in loops], scale * 0.25)
    np.testing.assert_array_equal(moved.triangles, mesh.triangles)
    np.testing.assert_allclose((moved.points @ [1, 1j] - shift) / scale, mesh.points @ [1, 1j], atol=1e-11)


@pytest.mark.parametrize("seed", range(40))
def test_random_faces_are_covered_exactly(seed):
    rng = np.random.default_rng(seed)
    face = shapely.box(0, 0, 2, 2)
    for x, y in rng.integers(0, 8, (4, 2)) / 4:
        face -= shapely.box(x, y, x + 0.5, y + rng.choice([1e-5, 1e-2, 0.25]))
        face -= shapely.Point(rng.uniform(0, 2, 2)).buffer(10 ** rng.uniform(-3, -0.3), quad_segs=3)
    face = shapely.orient_polygons(max(shapely.get_parts(face), key=shapely.area))
    size, turn = rng.uniform(0.15, 1), np.exp(1j * rng.uniform(0, 7))
    loops = [turn * _polygon(list(np.array(ring.coords)[:-1] @ [1, 1j]), size) for ring in shapely.get_rings(face)]
    edges = _edges(filled(loops, size))
    assert abs((edges[:, 0].conj() * edges[:, 1]).imag).sum() / 2 == pytest.approx(face.area, rel=1e-12)


@pytest.mark.parametrize(
    ("loops", "message"),
    [
        ([_square(1, 0.5)[::-1]], "anticlockwise"),
        ([_square(1, 0.5), _circle(8, 0.5, 5)[::-1]], "inside it"),
        ([np.array([0, 1, 1j, 1 + 1j])], "cross"),
        ([np.array([0, 2, 2 + 1j, 1, 1j])], "cross"),
    ],
)
def test_a_malformed_face_is_refused_before_netgen_sees_it(loops, message, netgen_calls):
    with pytest.raises(ValueError, match=message):
        filled(loops, 1.5)
    assert not netgen_calls


@pytest.mark.parametrize("size", [0, -1, np.nan])
def test_a_size_that_cannot_be_reached_is_refused(size):
    with pytest.raises(ValueError, match="must be positive"):
        filled([_square(1, 0.5)], size)


def test_the_mesher_does_not_need_ngsolve():
    code = "import sys, qmem_backends.netgen_mesher; print('ngsolve' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


class SplitsLongSegments(NetgenMesher):
    def mesh(self, layout):
        face, *others = layout.faces
        outline, *holes = face.loops
        side = layout.points[outline] - layout.points[np.roll(outline, 1)]
        i = np.hypot(*side.T).argmax()
        split = replace(face, loops=(np.insert(outline, i, len(layout.points)), *holes))
        points = np.vstack([layout.points, layout.points[outline[i]] - side[i] / 2])
        return super().mesh(replace(layout, points=points, faces=(split, *others)))


class StraightensCurves(NetgenMesher):
    def mesh(self, layout):
        chords = np.linspace(layout.curves[:, 0], layout.curves[:, -1], layout.curves.shape[1], axis=1)
        return replace(super().mesh(layout), curves=chords)


class TagsByFaceNumber(NetgenMesher):
    def mesh(self, layout):
        return super().mesh(replace(layout, faces=tuple(replace(f, region=i) for i, f in enumerate(layout.faces))))


class FillsHoles(NetgenMesher):
    def mesh(self, layout):
        plugs = tuple(replace(f, loops=(hole[::-1],)) for f in layout.faces for hole in f.loops[1:])
        return super().mesh(replace(layout, faces=layout.faces + plugs))


class IgnoresSize(NetgenMesher):
    def mesh(self, layout):
        return super().mesh(replace(layout, faces=tuple(replace(f, size=1e3) for f in layout.faces)))


class UsesTheSmallestSize(NetgenMesher):
    def mesh(self, layout):
        size = min(face.size for face in layout.faces)
        return super().mesh(replace(layout, faces=tuple(replace(f, size=size) for f in layout.faces)))


class ChangesTheLayout(NetgenMesher):
    def mesh(self, layout):
        layout.faces[0].loops[0][:] = np.roll(layout.faces[0].loops[0], 1)
        return super().mesh(layout)


class Drifts(NetgenMesher):
    shift = 0.0

    def mesh(self, layout):
        mesh = super().mesh(layout)
        self.shift += 1e-6
        mesh.points[len(layout.points) :] += self.shift
        return mesh


@pytest.mark.parametrize(
    ("broken", "check", "message"),
    [
        (SplitsLongSegments, checks.keeps_periodic_sides_matched, "must be one edge"),
        (StraightensCurves, checks.keeps_curves, "curves"),
        (TagsByFaceNumber, checks.tags_each_face_with_its_region, "region 0, not 7"),
        (FillsHoles, checks.leaves_holes_and_notches_empty, "outside every face"),
        (IgnoresSize, checks.stops_growing_at_the_size, "has an edge of length"),
        (UsesTheSmallestSize, checks.follows_the_size_of_each_face, "edges under"),
        (ChangesTheLayout, checks.leaves_the_layout_unchanged, "changed"),
        (Drifts, checks.gives_the_same_mesh_again, "different"),
    ],
)
def test_a_broken_mesher_is_caught(broken, check, message):
    assert check.__name__ in map(repr, check_mesher)
    with pytest.raises(AssertionError, match=message):
        check(broken())


SQUARE = _layout(([np.array([0, 1, 1 + 1j, 1j])], 4, 1))
FAN = [(0, 1, 4), (1, 2, 4), (2, 3, 4), (4, 0, 3)]


def square_mesh(inner=((0.5, 0.5),), cells=FAN, **changes):
    mesh = Mesh(
        points=np.vstack([SQUARE.points, inner]),
        triangles=np.array(cells),
        regions=np.full(len(cells), 4),
        curved_edges=SQUARE.curved_edges,
        curves=SQUARE.curves,
    )
    return replace(mesh, **changes)


@pytest.mark.parametrize("dtype", [np.int64, np.int32, np.uint64, np.uint8])
def test_a_sound_mesh_of_mixed_windings_has_no_fault(dtype):
    assert mesh_fault(SQUARE, square_mesh(triangles=np.array(FAN, dtype=dtype))) is None


def test_curves_may_come_back_in_another_order_and_direction():
    mesh = NetgenMesher().mesh(_rod())
    turned = replace(mesh, curved_edges=mesh.curved_edges[::-1, ::-1], curves=mesh.curves[::-1, ::-1])
    assert mesh_fault(_rod(), turned) is None
    assert "curves" in mesh_fault(_rod(), replace(turned, curves=mesh.curves[::-1]))


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (None, "is a NoneType"),
        (square_mesh(triangles=FAN), "is a list"),
        (square_mesh(points=np.zeros((5, 3))), "shape (n, 2)"),
        (square_mesh(triangles=np.array(FAN, dtype=float)), "integer"),
        (square_mesh(triangles=np.empty((0, 3), dtype=int)), "no triangles"),
        (square_mesh(regions=np.array([4])), "1 region tags for 4"),
        (square_mesh([(np.nan, 0.5)]), "not finite"),
        (square_mesh(triangles=np.array(FAN) + 1), "index 5"),
        (square_mesh(triangles=np.array(FAN) - 1), "index -1"),
        (square_mesh(points=square_mesh().points[::-1]), "unchanged"),
        (square_mesh([(0.5, 0.5), (0.2, 0.1)]), "(0.2, 0.1) belongs to no triangle"),
        (square_mesh(curved_edges=np.array([[0, 1]]), curves=np.zeros((1, 5, 2))), "0 curves"),
        (square_mesh([(0.5, 0)]), "flat"),
        (square_mesh([(0.5, 1.5)]), "overlap"),
        (square_mesh(cells=[*FAN, FAN[0]]), "overlap"),
        (square_mesh(cells=FAN[1:]), "from (0, 0) to (1, 0) must be one edge"),
        (square_mesh(cells=[(0, 1, 4), (1, 2, 4), (0, 2, 3)]), "does not conform"),
        (square_mesh(regions=np.array([4, 4, 4, 0])), "region 0, not 4"),
    ],
)
def test_each_fault_is_named(mesh, message):
    assert message in mesh_fault(SQUARE, mesh)


def test_a_wrong_region_is_found_away_from_the_outline():
    layout = _layout(([_square(1, 0.25)], 1, 0.25))
    mesh = NetgenMesher().mesh(layout)
    mesh.regions[mesh.triangles.min(axis=1).argmax()] = 2
    assert "changes inside a face" in mesh_fault(layout, mesh)
