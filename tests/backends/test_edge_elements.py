from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

import qmem
from qmem._backends.toolkit import Toolkit
from qmem._errors import ArgumentError, BackendError
from qmem.testing import _edge_assembler as checks
from qmem.testing import check_assembler
from qmem.testing._square import square_with_mixed_sides
from qmem_backends.ngsolve_assembler import NGSolveAssembler
from qmem_backends.skfem_assembler import SkfemAssembler

each_assembler = pytest.mark.parametrize("assembler", [NGSolveAssembler(), SkfemAssembler()], ids=["ngsolve", "skfem"])


class NodalOnly:
    max_order = 2

    def space(self, mesh, order):
        return SkfemAssembler().space(mesh, order)


class Plugin(NodalOnly):
    """scikit-fem's edge elements, in which `spoil` replaces some members at the highest order alone."""

    max_edge_order = 2

    def __init__(self, spoil):
        self.spoil = spoil

    def edge_space(self, mesh, order):
        space = SkfemAssembler().edge_space(mesh, order)
        changes = self.spoil(space) if order == self.max_edge_order else {}
        return SimpleNamespace(**{"dofs": space.dofs, "values": space.values, "curls": space.curls, **changes})


def recombined(space, matrix):
    """Return the members whose function j is the sum of the functions i times matrix[i, j]."""
    return {
        "values": lambda local: matrix.T @ space.values(local),
        "curls": lambda local: space.curls(local) @ matrix,
    }


def flipped_edge(space, side=0):
    return recombined(space, np.diag(np.where(np.arange(8) // 2 == side, -1.0, 1.0)))


def swapped_on_one_edge(space):
    dofs = space.dofs.copy()
    dofs[0, :2] = dofs[0, 1::-1]
    return {"dofs": dofs}


def wrong_curl(space):
    return {"curls": lambda local: 1.1 * space.curls(local)}


def missing_function(space):
    return {"dofs": space.dofs[:, :-1], **recombined(space, np.eye(8)[:, :-1])}


def repeated_function(space):
    return recombined(space, np.eye(8)[:, [0, 1, 2, 3, 4, 5, 6, 6]])


def foreign_function(space):
    """Add the gradient of the cubic bubble ab(1 − a − b) times each function's curl at a vertex.

    That keeps the degree, the curls, the tangential parts and all gradients of the nodal space.
    """

    def values(local):
        a, b = local.T
        bubble = np.c_[b * (1 - 2 * a - b), a * (1 - a - 2 * b)]
        return space.values(local) + space.curls(np.zeros((1, 2)))[..., None] * bubble[:, None]

    return {"values": values}


def overwritten_points(space):
    def values(local):
        answer = space.values(local)
        local[:] = 0
        return answer

    return {"values": values}


def toolkit(assembler):
    return Toolkit(qmem.Backend(assembler=assembler))


@each_assembler
@pytest.mark.parametrize("check", checks.EDGE_CHECKS)
def test_built_in_edge_elements_keep_to_the_protocol(assembler, check):
    assert check.__name__ in map(str, check_assembler)
    check(assembler)


@pytest.mark.parametrize(("name", "highest"), [("ngsolve", 8), ("skfem", 3)])
def test_toolkit_reads_every_order_and_refuses_the_next(name, highest):
    tools = Toolkit(name)
    assert tools.max_edge_order == highest
    for p in range(1, highest + 1):
        assert tools.edge_basis(square_with_mixed_sides(), p).size == 16 * p + 8 * p * (
            p - 1
        )  # 16 edges and 8 triangles
    with pytest.raises(ArgumentError, match=f"edge elements up to order {highest}"):
        tools.edge_basis(square_with_mixed_sides(), highest + 1)


def test_unspoilt_plugin_passes():
    check_assembler(Plugin(lambda space: {}))


@pytest.mark.parametrize(
    ("spoil", "check", "fault"),
    [
        (flipped_edge, checks.is_tangentially_continuous_across_edges, "edge is flipped"),
        (partial(flipped_edge, side=1), checks.is_tangentially_continuous_across_edges, "edge is flipped"),
        (partial(flipped_edge, side=2), checks.is_tangentially_continuous_across_edges, "edge is flipped"),
        (swapped_on_one_edge, checks.is_tangentially_continuous_across_edges, "edge is flipped"),
        (wrong_curl, checks.has_curls_that_belong_to_its_edge_functions, "wrong curl"),
        (missing_function, checks.counts_its_edge_functions, "must number 8 edge functions"),
        (repeated_function, checks.spans_nedelecs_space, "do not span"),
        (foreign_function, checks.spans_nedelecs_space, "do not span"),
    ],
)
def test_broken_edge_elements_are_caught_by_a_check_and_by_the_toolkit(spoil, check, fault):
    with pytest.raises(AssertionError, match=f"{check.__name__}: ConformanceError: At edge order 2: .*{fault}"):
        check_assembler(Plugin(spoil))
    with pytest.raises(BackendError, match=f"assembler 'Plugin' .*{fault}"):
        toolkit(Plugin(spoil)).edge_basis(square_with_mixed_sides(), 2)


@pytest.mark.parametrize("spoil", [flipped_edge, wrong_curl])
def test_broken_edge_elements_miss_the_mode_of_a_square(spoil):
    with pytest.raises(AssertionError, match="The unit square"):
        checks.finds_the_first_maxwell_mode_of_a_square(Plugin(spoil))


def test_edge_space_that_overwrites_its_points_is_caught():
    with pytest.raises(AssertionError, match=r"points .* were changed"):
        checks.shares_no_arrays_through_its_edge_space(Plugin(overwritten_points))


@pytest.mark.parametrize("highest", [0, 1.5])
def test_highest_edge_order_must_be_a_positive_integer(highest):
    plugin = Plugin(lambda space: {})
    plugin.max_edge_order = highest
    with pytest.raises(AssertionError, match="positive integer"):
        checks.counts_its_edge_functions(plugin)
    with pytest.raises(BackendError, match="positive integer"):
        _ = toolkit(plugin).max_edge_order


def test_assembler_without_edge_elements_conforms_but_is_refused_for_vector_problems():
    check_assembler(NodalOnly())
    with pytest.raises(ArgumentError, match="'NodalOnly' has none: it lacks `max_edge_order`, `edge_space`"):
        _ = toolkit(NodalOnly()).max_edge_order
