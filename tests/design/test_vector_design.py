"""The design tools on vector fields, against Mie's series, a tilted rod's, the scalar equation and new solves."""

from dataclasses import replace

import numpy as np
import pytest
from references import mie
from references.closed_forms import C, drude_lorentz
from references.oblique_rod import ObliqueRod

import qmem
from qmem import PEC, PMC, Circle, Cylinder, Material, Problem, Problem3D, Rectangle, Sphere, Stack, Tensor
from qmem._engine.fit_error import fit_shifts
from qmem._errors import ArgumentError

GLASS, SILICON = Material(eps=2.25), Material(eps=12)
GOLD_POLE = (1.26e16, 1.41e14, 0)
DRUDE = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=GOLD_POLE[0], gamma=GOLD_POLE[1])])
slow = pytest.mark.slow
on_both = pytest.mark.parametrize("backend", ["ngsolve", "skfem"])


def band_round(k):
    return 0.95 * 2 * np.pi / k.real, 1.05 * 2 * np.pi / k.real


def revolved(k, m, solids, backend="skfem", n=1, resolution=None, **rest):
    sim = qmem.Simulation3D(Problem3D(solids=solids, **rest), band_round(k), backend, resolution)
    return sim.modes(n=n, near=2 * np.pi / k, m=m)


def planar(k, shapes, backend="skfem", polarization="full", n=1, direction=None, **rest):
    sim = qmem.Simulation(Problem(shapes=shapes, polarization=polarization, **rest), band_round(k), backend)
    return sim.modes(n=n, near=2 * np.pi / k, **(direction or {}))


def slope(function, step=1e-5):
    return (function(step) - function(-step)) / (2 * step)


def cylinder(radius, height, material, z=0.0, grown=0.0):
    return Cylinder(radius=radius + grown, height=height + 2 * grown, material=material, center=(0, 0, z))


# Sensitivities


@on_both
@pytest.mark.parametrize(("kind", "degree", "m", "k"), [("electric", 1, 0, 1.22 - 0.13j), ("magnetic", 2, -2, 1.25)])
def test_sphere_moves_as_its_mie_poles_do(backend, kind, degree, m, k):
    k = mie.Sphere(1, 12).pole(kind, degree, k)
    (mode,) = revolved(k, m, [Sphere(radius=1, material=SILICON, name="ball")], backend)
    assert mode.sensitivity("ball") == pytest.approx(slope(lambda d: mie.Sphere(1, 12 + d).pole(kind, degree, k)), 1e-4)
    assert mode.sensitivity("ball", "offset") == pytest.approx(-k, 1e-4)


@on_both
def test_drude_sphere_includes_the_dispersion(backend):
    def pole(radius=0.03, added=0.0):
        return mie.Sphere(radius, drude_lorentz(1 + added, GOLD_POLE), 1.77).pole("electric", 1, 16 - 1.6j)

    ball, water = Sphere(radius=0.03, material=Material(eps=DRUDE)), Stack.uniform(Material(eps=1.77))
    (mode,) = revolved(pole(), 1, [ball], backend, stack=water)
    assert mode.sensitivity(0) == pytest.approx(slope(lambda d: pole(added=d)), 1e-4)
    assert mode.sensitivity(0, "offset") == pytest.approx(slope(lambda d: pole(0.03 + d), 1e-7), 1e-4)


def test_degenerate_modes_of_one_order_split_by_the_eigenvalues_of_their_perturbation():
    # With ε = μ the electric and the magnetic dipole are degenerate, and the search returns any mixture of them.
    k = mie.Sphere(1, 4, mu=4).pole("electric", 1, 0.85 - 0.05j)
    pair = revolved(k, 1, [Sphere(radius=1, material=Material(eps=4, mu=4))], n=2)
    expected = [slope(lambda d, kind=kind: mie.Sphere(1, 4 + d, mu=4).pole(kind, 1, k)) for kind in mie.KINDS]
    assert np.sort_complex(pair.sensitivity(0)) == pytest.approx(np.sort_complex(expected), 1e-4)
    assert pair.sensitivity(0, "offset") == pytest.approx([-k, -k], 1e-4)
    with pytest.warns(qmem.QmemWarning, match="one of 2 degenerate"):
        pair[0].sensitivity(0)


def test_degenerate_modes_of_different_orders_never_mix():
    # A core of the sphere's own material leaves its dipoles degenerate, and its ε weighs each order differently.
    k, core = mie.Sphere(1, 12).pole("magnetic", 1, 0.86 - 0.04j), cylinder(0.7, 0.4, SILICON)
    triplet = revolved(k, None, [Sphere(radius=1, material=SILICON), core], n=3)
    alone = {m: triplet.simulation.modes(n=1, near=2 * np.pi / k, m=m)[0].sensitivity(1) for m in (0, 1)}
    assert sorted(triplet.m) == [-1, 0, 1]
    assert abs(alone[0] / alone[1]) > 1.2
    assert [mode.sensitivity(1) for mode in triplet] == pytest.approx([alone[abs(m)] for m in triplet.m], 1e-6)


@on_both
def test_tilted_rod_moves_as_its_series_does(backend):
    def pole(radius=1.0, eps=12.0):
        return ObliqueRod(radius, eps).pole(2, 0.5, 1.42 - 0.025j)

    pair = planar(pole(), [Circle(radius=1, material=SILICON)], backend, n=2, direction={"beta": 0.5})
    assert pair.sensitivity(0) == pytest.approx([slope(lambda d: pole(eps=12 + d))] * 2, 1e-4)
    assert pair.sensitivity(0, "offset") == pytest.approx([slope(lambda d: pole(1 + d))] * 2, 1e-4)


def test_rod_at_a_fixed_angle_lets_beta_follow_k():
    def pole(eps):
        # The series takes a real β. A polynomial continues k(β) to the complex one.
        k, betas = 1.42 - 0.025j, np.linspace(0.48, 0.52, 5)
        of_beta = np.polynomial.Polynomial.fit(betas, [ObliqueRod(1, eps).pole(2, beta, k) for beta in betas], 4)
        for _ in range(20):
            k = of_beta(k * np.sin(np.radians(30)) * np.sin(np.radians(45)))
        return k

    k = pole(12)
    mode = planar(k, [Circle(radius=1, material=SILICON)], direction={"angle": 30, "azimuth": 45})[0]
    assert mode.sensitivity(0) == pytest.approx(slope(lambda d: pole(12 + d)), 1e-4)
    assert mode.sensitivity(0, "offset") == pytest.approx(-k, 1e-4)


def nanorod(grown=0.0, added=0.0, backend="skfem"):
    gold = Material(eps=DRUDE.replace(eps_inf=1 + added))
    rod = cylinder(0.015, 0.1, gold, grown=grown)
    return revolved(6.83 - 0.35j, 0, [rod], backend, stack=Stack.uniform(GLASS), mirrors=("z",))[0]


@slow
def test_sharp_gold_nanorod_equals_finite_differences():
    by_offset, by_eps = slope(lambda d: nanorod(grown=d).k, 1e-4), slope(lambda d: nanorod(added=d).k, 0.1)
    for mode in (nanorod(backend="ngsolve"), nanorod(backend="skfem")):
        assert mode.sensitivity(0, "offset") == pytest.approx(by_offset, 1e-3)
        assert mode.sensitivity(0) == pytest.approx(by_eps, 1e-3)


def cone(grown):
    """Return one whose section is an equilateral triangle, so that growing scales it about its centre."""
    size = 0.5 + grown
    return qmem.Revolved(
        shape=qmem.Polygon(vertices=[(0, -size), (3**0.5 * size, -size), (0, 2 * size)], material=SILICON)
    )


UNIAXIAL = Material(eps=Tensor(xx=12, yy=12, zz=8), mu=Tensor(xx=1.2, yy=1.2, zz=1.7))
GRADED = Material(eps=qmem.Profile(function=lambda r, z: 10 + 2 * r**2 + z))
BALL = Sphere(radius=0.3, material=SILICON)
# The solids as a function of how far the last has grown, m, and a rough k.
GROWING = {
    "uniaxial": (lambda d: [cylinder(0.2, 0.4, UNIAXIAL, grown=d)], 1, 3.98 - 0.22j),
    "PEC core": (lambda d: [BALL, cylinder(0.08, 0.15, PEC, grown=d)], 1, 3.06 - 0.16j),
    "PMC core": (lambda d: [BALL, cylinder(0.08, 0.15, PMC, grown=d)], 1, 2.54 - 0.08j),
    "cone": (lambda d: [cone(d)], 0, 2 - 0.03j),
    "graded": (lambda d: [qmem.Revolved(shape=Circle(radius=1 + d, material=GRADED))], 1, 1.32 - 0.02j),
}


@slow
@pytest.mark.parametrize("case", GROWING)
def test_offset_of_a_solid_equals_a_finite_difference(case):
    solids, m, k = GROWING[case]

    def mode(grown):
        return revolved(k, m, solids(grown))[0]

    assert mode(0).sensitivity(-1, "offset") == pytest.approx(slope(lambda d: mode(d).k, 2e-3), 1e-3)


@pytest.mark.parametrize(("m", "backend"), [(0, "skfem"), (1, "skfem"), pytest.param(1, "ngsolve", marks=slow)])
def test_covered_twin_grows_as_a_thin_coat(m, backend):
    # The coat has the core's own ε and μ but for a trace, so it makes a larger sphere.
    k = mie.Sphere(1, 12).pole("electric", 2, 1.56 - 0.03j)
    coat = Sphere(radius=1, material=Material(eps=12 + 1e-7, mu=1 + 1e-8))
    (mode,) = revolved(k, m, [coat, Sphere(radius=1, material=SILICON)], backend)
    assert mode.sensitivity(0, "offset") == pytest.approx(-k, 1e-4)
    assert mode.sensitivity(0) == 0


def test_magnetic_coat_on_a_tilted_rod_is_a_larger_rod():
    def pole(radius=1.0):
        return ObliqueRod(radius, 6, mu=2).pole(2, 0.5, 1.42 - 0.025j)

    coat, core = (Circle(radius=1, material=Material(eps=eps, mu=2)) for eps in (6 + 1e-7, 6))
    pair = planar(pole(), [coat, core], n=2, direction={"beta": 0.5})
    assert pair.sensitivity(0, "offset") == pytest.approx([slope(lambda d: pole(1 + d))] * 2, 1e-4)


@pytest.mark.parametrize(
    ("polarization", "material", "substrate"),
    [("TM", SILICON, GLASS), pytest.param("TE", Material(mu=12), Material(mu=2.25), marks=slow)],
)
def test_torn_corners_of_a_ridge_across_the_cell_are_those_of_the_scalar_equation(polarization, material, substrate):
    ridge = Rectangle(size=(0.5, 0.4), center=(0.25, 0.2), material=material)
    rest = {"stack": Stack(substrate=substrate), "period": 1, "direction": {"alpha": 0.5}}
    (scalar,) = planar(3.3 - 0.1j, [ridge], "ngsolve", polarization, **rest)
    (vector,) = planar(scalar.k, [ridge], **rest)
    assert vector.k == pytest.approx(scalar.k, 1e-3)
    assert vector.sensitivity(0, "offset") == pytest.approx(scalar.sensitivity(0, "offset"), 1e-3)


@slow
def test_cylinder_grows_into_its_substrate():
    def mode(grown):
        return revolved(3.85 - 0.24j, 1, [cylinder(0.2, 0.4, SILICON, 0.2, grown)], stack=Stack(substrate=GLASS))[0]

    # The difference quotient holds the power 2ν − 1 of the step, where ν = 0.685 is the exponent of the rim.
    start, steps = mode(0), np.array([5e-4, 1.5e-3, 4.5e-3])
    quotients = [(mode(step).k - start.k) / step for step in steps]
    limit = np.linalg.solve(steps[:, None] ** np.array([0, 0.37, 1]), quotients)[0]
    assert start.sensitivity(0, "offset") == pytest.approx(limit, 1e-3)


@slow
def test_sphere_grows_into_the_substrate_that_it_touches_on_the_axis():
    def mode(grown):
        solid = Sphere(radius=0.25 + grown, material=SILICON, center=(0, 0, 0.25))
        return revolved(3.45 - 0.2j, 1, [solid], stack=Stack(substrate=GLASS))[0]

    start, step = mode(0), 1e-3
    one_sided = (4 * mode(step).k - mode(2 * step).k - 3 * start.k) / (2 * step)
    assert start.sensitivity(0, "offset") == pytest.approx(one_sided, 1e-3)


@slow
def test_sharp_metal_rim_on_a_substrate_says_how_far_a_tiny_step_is_from_the_limit():
    disc = cylinder(0.04, 0.02, Material(eps=-12 + 0.5j), 0.01)
    (mode,) = revolved(9 - 2j, 1, [disc], stack=Stack(substrate=GLASS))
    with pytest.warns(qmem.QmemWarning, match="solid 0 .Cylinder. .*where the field is singular"):
        mode.sensitivity(0, "offset")


def test_conducting_solid_has_no_permittivity():
    (mode,) = revolved(0.87 - 0.5j, 0, [Sphere(radius=1, material=PEC)])
    assert mode.sensitivity(0, "offset") == pytest.approx(-(3**0.5 - 1j) / 2, 1e-3)
    with pytest.raises(ArgumentError, match=r"solid 0 .Sphere. is a perfect conductor"):
        mode.sensitivity(0)


# Tracking and bands


def disc(height):
    solid = cylinder(0.5, height, Material(eps=12.25))
    return qmem.Simulation3D(Problem3D(solids=[solid], mirrors=("z",)), (1.6, 2.1), "skfem")


@slow
def test_disc_stays_on_its_branches_through_the_supercavity_mode():
    heights = [0.6, 0.71, 0.8]
    tracked = qmem.track(disc, heights, near=[1.66, 1.86], m=0)
    for height, row in zip(heights, tracked.wavelength.values, strict=True):
        modes = disc(height).modes(m=0, q_min=5, parity={"z": "even"}).leaky.in_band
        azimuthal = np.abs(modes.field(0.3, 0, 0.05).sel(component="y").values) > 1e-6
        assert row == pytest.approx(np.sort(modes.wavelength[azimuthal]), 1e-6)
    q = tracked.q.values[:, 0]
    assert q[1] > 3 * max(q[0], q[2])


def ball(radius, backend="skfem"):
    problem = Problem3D(solids=[Sphere(radius=radius, material=SILICON)])
    return qmem.Simulation3D(problem, (4.9 * radius, 7.4 * radius), backend)


@on_both
def test_sphere_is_followed_in_the_order_that_is_asked_for(backend):
    k, radii = mie.Sphere(1, 12).pole("magnetic", 2, 1.25), np.array([1, 1.1])
    tracked = qmem.track(lambda radius: ball(radius, backend), radii, near=5, m=-2)
    assert tracked.k.values == pytest.approx(k / radii, 1e-4)
    assert tracked.m == -2


@slow
def test_each_mode_keeps_the_order_that_it_starts_with(monkeypatch):
    from qmem._design import following

    asked, find_modes = [], following.find_modes

    def watched(engine, request):
        asked.append((engine.setup.problem.solids[0].semi_axes[2], request.harmonic))
        return find_modes(engine, request)

    def spheroid(height):
        solid = qmem.Ellipsoid(semi_axes=(1, 1, height), material=SILICON)
        return qmem.Simulation3D(Problem3D(solids=[solid]), (6, 8), "skfem")

    monkeypatch.setattr(following, "find_modes", watched)
    ends = [[spheroid(height).modes(n=1, near=7.2, m=m).k[0] for m in (0, 1)] for height in (0.9, 1.1)]
    tracked = qmem.track(spheroid, [0.9, 1.1], near=2 * np.pi / np.real(ends[0]))
    assert tracked.m.values.tolist() == [0, 1]
    assert tracked.k.values == pytest.approx(np.array(ends), 1e-6)
    assert {harmonic for height, harmonic in asked if height != 0.9} == {0, -1}


def rod(radius):
    problem = Problem(shapes=[Circle(radius=radius, material=SILICON)], polarization="full")
    return qmem.Simulation(problem, (4.2, 4.9), "skfem")


@slow
def test_tilted_rod_is_followed_at_its_beta():
    poles = [ObliqueRod(radius, 12).pole(2, 0.5, (1.42 - 0.025j) / radius) for radius in (1, 1.05)]
    tracked = qmem.track(rod, [1, 1.05], near=2 * np.pi / poles[0], beta=0.5)
    assert tracked.k.values == pytest.approx(poles, 1e-4)


@pytest.mark.parametrize(
    ("make", "keywords", "message"),
    [
        (rod, {"m": 1}, "needs a Simulation3D"),
        (ball, {"m": 0.5}, "m must be"),
        (ball, {"beta": 1}, "2-D Problem"),
        (rod, {"azimuth": 30}, "angle and azimuth"),
        (lambda value: (ball if value == 1 else rod)(value), {"m": 2}, "one kind of field"),
    ],
)
def test_track_names_what_does_not_fit(make, keywords, message):
    with pytest.raises(ArgumentError, match=message):
        qmem.track(make, [1, 1.05], near=5, **keywords)


@slow
@pytest.mark.parametrize(
    ("period", "alpha", "band"), [(1, [0.2, 0.5], (1.7, 3)), (qmem.Lattice.square(1), [(0, 0), (2, 0.5)], (2, 8))]
)
def test_full_bands_are_those_of_te_and_tm(period, alpha, band):
    def bands(polarization):
        problem = Problem(shapes=[Circle(radius=0.3, material=SILICON)], polarization=polarization, period=period)
        return qmem.Simulation(problem, band, "skfem").bands(alpha, q_min=10).k.values

    full, apart = bands("full"), np.hstack([bands("TE"), bands("TM")])
    assert np.isfinite(full).sum() >= 4
    for own, theirs in zip(full, apart, strict=True):
        assert np.sort(own[np.isfinite(own)]) == pytest.approx(np.sort(theirs[np.isfinite(theirs)]), 2e-4)
    if period == 1:  # each band keeps its polarisation and its branch
        for own in full.T:
            assert any(np.allclose(own, theirs, rtol=2e-4, equal_nan=True) for theirs in apart.T)


# Tables


def table_of(law, wavelength):
    index = np.sqrt(law(2 * np.pi / wavelength))
    return qmem.Tabulated(wavelength=wavelength, n=index.real, k=index.imag, unit="um")


@on_both
def test_error_counts_what_the_fit_leaves_of_a_metal_sphere(backend):
    def rippled(k):
        return drude_lorentz(1, GOLD_POLE)(k) + 0.02 * np.exp(9j * k)

    table, band = table_of(rippled, np.linspace(0.3, 0.5, 1000)), (0.35, 0.45)
    problem = Problem3D(
        solids=[Sphere(radius=0.03, material=Material(eps=table))], stack=Stack.uniform(Material(eps=1.77))
    )
    with pytest.warns(qmem.QmemWarning, match="fitted.*k off by up to"):
        modes = qmem.Simulation3D(problem, band, backend).modes(n=1, near=2 * np.pi / (16 - 1.6j), m=-1)
    fit, k = table.fit(band), modes.k[0]
    poles = [(pole.omega_p, pole.gamma, pole.omega_0) for pole in fit.poles]
    misfit = rippled(k.real) - drude_lorentz(fit.eps_inf, *poles)(k.real)
    moved = mie.Sphere(0.03, drude_lorentz(fit.eps_inf + misfit, *poles), 1.77).pole("electric", 1, k)
    assert fit_shifts(modes._set)[0] == pytest.approx(moved - k, 0.01)
    assert modes.error()[0] == pytest.approx(abs(moved / k - 1), 0.05)


def test_shift_of_a_fit_holds_for_tensors_and_for_mu():
    def model(eps_inf):
        return qmem.DrudeLorentz(eps_inf=eps_inf, poles=[qmem.Pole(omega_p=3 * C, gamma=0.1 * C, omega_0=6 * C)])

    def modes(added):
        material = Material(eps=Tensor(xx=9, yy=9, zz=model(7 + added)), mu=model(1.2 + added / 10))
        return revolved(0.85 - 0.05j, 1, [Sphere(radius=1, material=material)])

    def table(eps_inf):
        return table_of(drude_lorentz(eps_inf, (3 * C, 0.1 * C, 6 * C)), np.linspace(4, 12, 200))

    before, added = modes(0), 2e-3
    tables = {model(7): table(7 + added), model(1.2): table(1.2 + added / 10)}
    assert fit_shifts(replace(before._set, tables=tables)) == pytest.approx(modes(added).k - before.k, 1e-3)
