"""The core's parts, each on small matrices whose answer is known."""

from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy import sparse

from qmem._backends.toolkit import Toolkit
from qmem._core import thresholds
from qmem._core.constraints import Constraints
from qmem._core.formulation import Accumulation, Cells, Incident, Landmarks, Sources
from qmem._core.modes.covering import Covering
from qmem._core.modes.eigenproblem import Eigenproblem
from qmem._core.modes.loewner import through_samples
from qmem._core.modes.normalise import biorthonormalise, clusters
from qmem._core.modes.prominent import prominent_poles
from qmem._core.modes.search import Search
from qmem._core.modes.shifted import realise
from qmem._core.operator import Inverter, Operator, Resolvent
from qmem._core.response.incident import IncidentBasis
from qmem._core.response.interpolation import InverseInterpolation
from qmem._core.response.interpolative import decompose
from qmem._core.response.random_source import RandomSource
from qmem._core.response.reduced_basis import ReducedModel
from qmem._core.response.requests import Request, System
from qmem._core.response.subspace import new_directions, white_noise
from qmem._core.response.tiles import spread, tiles
from qmem._core.selected_inverse import Dissection
from qmem._core.terms import MASS, ONE


def noise(rows, columns, seed=0):
    return white_noise(np.random.default_rng(seed), rows, columns)


def operator_of(terms, constraints=None, phase=(), **more):
    terms = {factor: sparse.csr_array(matrix, dtype=complex) for factor, matrix in terms.items()}
    size = terms[ONE].shape[0]
    formulation = SimpleNamespace(
        band=(1.0, 2.0),
        constraints=constraints or Constraints.linked(size, np.arange(0)),
        reciprocal=all(abs(matrix - matrix.T).max() == 0 for matrix in terms.values()),
        bloch_factor=lambda wavevector: np.array(phase),
        has_null_space=False,
        typical_phase=np.ones(len(phase)),
        physical=lambda: np.ones(size, dtype=bool),
        **more,
    )
    return Operator(formulation, terms, Toolkit())


def with_poles(k, **more):
    return operator_of({ONE: sparse.diags_array(np.square(k)), MASS: sparse.eye_array(len(k))}, **more)


def ring(cells):
    """Return a chain of unit masses and springs, whose last node is the first one of the next period."""
    stretch = sparse.eye_array(cells, cells + 1, k=1) - sparse.eye_array(cells, cells + 1)
    link = sparse.csr_array(([1.0], ([cells], [0])), shape=(cells + 1, cells + 1))
    terms = {ONE: stretch.T @ stretch, MASS: sparse.diags_array(np.r_[0.5, np.ones(cells - 1), 0.5])}
    return (
        terms,
        Constraints.linked(cells + 1, np.arange(0), [link]),
        Cells(abs(stretch).tocsr(), np.arange(cells)[:, None]),
    )


def test_thresholds_that_interact_are_in_their_order():
    t = thresholds
    assert t.SOUND < t.FALSE_ROOT
    assert t.EQUAL < t.LEAST_SPLIT < t.WIDEST_SPLIT < t.CLOSE < t.SAME_MODE
    assert (t.degeneracy(0), t.degeneracy(1)) == (t.LEAST_SPLIT, t.CLOSE)


@pytest.mark.parametrize("other", [1.7 - 0.2j, 1.3 - 0.1j, (1.3 - 0.1j) * (1 + 1e-9)])
def test_a_factors_slope_is_its_divided_difference_in_k_squared(other):
    k, factor = 1.3 - 0.1j, MASS.times(lambda k: 1 / (4 - k**2))
    assert factor.slope(k, other) == pytest.approx(-4 / ((4 - k**2) * (4 - other**2)), rel=1e-9)


@pytest.mark.parametrize("turn", [0.0, 0.9, 3.0])
def test_a_periodic_chain_has_its_phonons(turn):
    terms, constraints, _ = ring(12)
    problem = Eigenproblem(operator_of(terms, constraints, [np.exp(1j * turn)]), None)
    squares = np.linalg.eigvals(np.linalg.solve(problem.terms[MASS].toarray(), problem.terms[ONE].toarray()))
    assert_allclose(np.sort(squares), np.sort(4 * np.sin((turn + 2 * np.pi * np.arange(12)) / 24) ** 2), atol=1e-12)
    assert problem.symmetric is (turn == 0)


def test_restricting_is_the_transpose_of_prolonging():
    _, constraints, _ = ring(5)
    unknowns, loads, phase = noise(5, 2), noise(6, 2, 1), np.exp([[0.4j], [2j]])
    whole = constraints.prolong(unknowns, phase)
    assert_allclose(whole[5], phase[:, 0] * unknowns[0])
    assert_allclose((loads * whole).sum(axis=0), (constraints.restrict(loads, phase) * unknowns).sum(axis=0))


def test_selected_inversion_gives_the_inverse_within_cells_and_nan_beyond():
    terms, constraints, cells = ring(400)
    operator = operator_of(terms, constraints, cells=lambda: cells)
    matrix = operator.combine(operator.coefficients(1.2 + 0.01j, np.exp([0.7j])))
    dissection = Dissection(cells.incidence @ constraints.support, cells.centres, matrix)
    here, inverse = sparse.eye_array(400, format="csr"), np.linalg.inv(matrix.toarray())
    assert_allclose(dissection.diagonal(matrix.data, here[:-1], here[1:]), np.diag(inverse, 1), rtol=1e-10)
    assert np.isnan(dissection.diagonal(matrix.data, here[[20]], here[[320]])).all()
    whole = sparse.eye_array(401, format="csr")
    found = Resolvent(Inverter(operator), 1.2 + 0.01j, np.exp([0.7j])).diagonal(whole, whole)
    assert_allclose(found, np.diag(inverse)[np.arange(401) % 400], rtol=1e-10)


def test_a_loewner_realisation_has_the_poles_of_its_samples():
    poles, residues, nodes = (
        np.array([1 - 0.1j, 2 - 0.3j]),
        noise(2, 2)[:, :, None] * noise(2, 2, 1)[:, None],
        np.r_[:8],
    )
    values = np.tensordot(1 / (nodes[:, None] - poles), residues, 1)
    assert_allclose(np.sort(np.linalg.eigvals(through_samples(nodes, values, share=1e-10).a)), poles)


@pytest.mark.parametrize(("law", "most"), [(lambda k: 1 / (9 - k**2 - 0.1j * k), 2), (lambda k: np.exp(3j * k), 9)])
def test_a_factor_is_realised_to_rounding_on_a_disc(law, most):
    a, b, c = realise(ONE.times(law), 2, 0.5)
    assert len(b) <= most
    for k in 2 + 0.5 * np.array([0.3, -0.9j, 0.6 + 0.6j]):
        assert law(2) + c @ np.linalg.solve(0.5 / (k - 2) * np.eye(len(b)) - a, b) == pytest.approx(law(k), abs=1e-10)


def test_clusters_are_chains_of_small_steps():
    k = np.array([1, 2, 1.0009, 1.0018, 1.004])
    assert [group.tolist() for group in clusters(k, 1e-3)] == [[0, 2, 3], [1], [4]]


def test_a_degenerate_pair_of_a_non_symmetric_problem_becomes_biorthonormal():
    k, modes, mass = np.array([1.5, 1.5, 1.9, 1.1]) - 0.1j, noise(4, 4), np.eye(4) + 0.3 * noise(4, 4, 1)
    problem = Eigenproblem(operator_of({ONE: mass @ modes * k**2 @ np.linalg.inv(modes), MASS: mass}), None)
    v, w_bar = modes * noise(1, 4, 2), np.linalg.inv(mass @ modes).T
    v[:, :2], w_bar[:, :2] = v[:, :2] @ noise(2, 2, 3), w_bar[:, :2] @ noise(2, 2, 4)
    refined, residual = biorthonormalise(problem, k * (1 + 1e-9), v, w_bar)
    assert_allclose(w_bar.T @ mass @ v, np.eye(4), atol=1e-12)
    assert_allclose(refined, k, rtol=1e-13)
    assert residual.max() < 1e-13


def test_a_covering_finds_each_eigenvalue_of_its_region_once():
    random = np.random.default_rng(0)
    k = random.uniform(0.5, 3, 900) - 1j * random.uniform(0, 1, 900)
    k[1::50] = k[::50]
    search = Search(Eigenproblem(with_poles(k), None), Landmarks())
    covering = Covering(search)
    covering.cover(shapely.box(0.5, -0.25, 1, 0.001))

    def inside(values):
        return np.sort(values[(values.real > 1) & (values.real < 2) & (values.imag > -0.5)].round(9))

    assert len(inside(k)) > 150 and covering.missed.is_empty
    assert_allclose(inside(search.k), inside(k), atol=2e-9)


def test_a_covering_goes_round_an_accumulation_point():
    """Each entry is aₙ − k²ε(k), whose roots pile up at the pole of ε as aₙ grows."""
    a, pole = np.arange(1, 301) ** 2 / 4, 1.5
    terms = {ONE: sparse.diags_array(a), MASS.times(lambda k: 1 + 1 / (pole**2 - k**2)): sparse.eye_array(300)}
    search = Search(Eigenproblem(operator_of(terms), None), Landmarks((Accumulation(pole, 0.03),)))
    Covering(search).cover(shapely.box(0.5, -0.1, 1, 0.001))
    exact = np.sqrt(np.concatenate([np.roots([1, -(each + pole**2 + 1), each * pole**2]) for each in a]))

    def wanted(values):
        return np.sort(values[(values > 1.001) & (values < 1.999) & (abs(values - pole) > 0.03)])

    assert len(wanted(exact)) > 3
    assert_allclose(wanted(search.k.real), wanted(exact), rtol=1e-9)


def test_the_prominent_pole_is_the_one_that_the_sources_excite():
    k, sources = np.linspace(1, 2, 200) - 0.01j, np.full((200, 1), 1e-3 + 0j)
    sources[77] = 1
    poles = prominent_poles(Eigenproblem(with_poles(k), None), sources, (1, 2), lambda k: k.real > 0)
    assert poles[0] == pytest.approx(k[77], abs=1e-5)


def test_new_directions_are_orthonormal_and_only_those_above_the_threshold():
    basis, others = np.hsplit(np.linalg.qr(noise(50, 8))[0], 2)
    new = new_directions(basis, basis @ noise(4, 4, 1) + others * [1, 1e-5, 1e-9, 1e-13], 1e-11)
    assert_allclose(np.c_[basis, new].conj().T @ np.c_[basis, new], np.eye(7), atol=1e-13)
    assert_allclose(np.linalg.norm(new.conj().T @ others, axis=0), [1, 1, 1, 0], atol=1e-3)


def test_the_incident_basis_holds_waves_that_it_has_not_seen():
    x = np.linspace(0, 1, 500)

    def waves(k):
        def sample(rows, which):
            return np.exp(1j * np.outer(x[rows], k[which]))

        return Incident(k, np.ones(len(k)), sample, sample)

    basis = IncidentBasis(Sources({}, np.array_split(np.arange(500), 2), np.ones(500)), 1e-10)
    for k in (np.linspace(1, 5, 3000), np.linspace(5, 20, 40)):
        coordinates = basis.coordinates(waves(k))
        assert_allclose(basis.basis @ coordinates, np.exp(1j * np.outer(x, k)), atol=5 * basis.accuracy)
    assert basis.basis.shape[1] < 30


def test_many_columns_of_low_rank_are_mixtures_of_a_few():
    stack = np.array([noise(30, 4, seed) for seed in range(5)]) @ noise(4, 100, 9)
    kept, mix = decompose(stack, 1e-10)
    assert len(kept) == 4
    assert_allclose(stack[:, :, kept] @ mix, stack, atol=1e-9)
    assert decompose(noise(30, 100)[None], 1e-10) is None


def test_tiles_part_the_points_and_anchors_reach_their_corners():
    places = np.stack(np.meshgrid(np.arange(40.0), np.arange(10.0)), axis=-1).reshape(-1, 2)
    found = tiles(places, 100)
    assert sorted(np.concatenate(found)) == list(range(400))
    assert [np.ptp(places[tile], axis=0).tolist() for tile in found] == [[9, 9]] * 4
    assert abs(np.diff(places[spread(places, 2)], axis=0)).tolist() == [[39, 9]]


def test_the_reduced_model_keeps_to_tol_on_a_sharp_mode_that_the_source_hardly_reaches():
    poles = np.r_[np.linspace(0.2, 6, 300) - 0.3j, 1.5 - 1e-8j]
    operator, load = with_poles(poles), np.r_[np.ones(300), 1e-8][:, None] + 0j
    random, k = RandomSource(operator), np.r_[np.linspace(1, 2, 1000), 1.5]
    parts = list(operator.parts.values())
    system = System(parts, Inverter(operator), random.typical, random.damped, random.load, random.physical, 1e9)
    request = Request(
        operator.coefficients(k, ()), np.ones((len(k), 1)), np.ones((len(k), 1, 1)), np.full(len(k), np.inf)
    )
    found, exact = np.zeros((len(k), 301), dtype=complex), load.T / (poles**2 - k[:, None] ** 2)
    for points, subspace, x, _ in ReducedModel(system, 1e-6).solve(load, request):
        found[points] = x[..., 0] @ subspace.basis.T
    assert (np.linalg.norm(found - exact, axis=1) / np.linalg.norm(exact, axis=1)).max() < 1e-6
    assert abs(exact[-1, -1]) > 0.3 and operator.toolkit.factorizations < 40


def test_a_map_is_interpolated_from_about_as_many_nodes_as_it_has_poles():
    poles, modes, k = np.linspace(1, 2, 6) - 0.01j, noise(80, 6), np.linspace(1, 2, 500)
    lines, solved = 1 / (poles[:, None] ** 2 - k**2), []
    fields = np.einsum("rn,nm,np->rmp", modes, modes.T @ np.exp(1j * noise(80, 2, 1).real), lines)

    def exact(point):
        solved.append(point)
        return modes**2 @ lines[:, point]

    found = InverseInterpolation(np.arange(80), 2, 80, 1e-8)(fields, np.ones((80, 500)), exact)
    assert_allclose(found, modes**2 @ lines, atol=1e-8)
    assert len(solved) == 6
