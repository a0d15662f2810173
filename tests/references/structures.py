"""Structures that several test files solve, with their reference values. Lengths are in µm."""

import numpy as np
from references.closed_forms import drude_lorentz

import qmem
from qmem import Circle, Layer, Material, Polygon, Problem, Rectangle, Stack

BACKENDS = ["ngsolve", "skfem"]


def eps(value):
    return getattr(qmem, value) if isinstance(value, str) else Material(eps=value)


def rod(polarization, *layers, **more):
    """Return the problem of closed_forms.Rod's concentric layers."""
    shapes = [Circle(radius=radius, material=eps(value)) for radius, value in reversed(layers)]
    return Problem(shapes=shapes, polarization=polarization, **more)


def in_band(modes, q_min=1):
    shortest, longest = modes.simulation.band
    leaky = modes.leaky
    return leaky[(leaky.wavelength >= shortest) & (leaky.wavelength <= longest) & (leaky.q >= q_min)]


def wavenumber(wavelength, q):
    return 2 * np.pi / np.asarray(wavelength) * (1 - 0.5j / np.asarray(q))


def nearest_error(modes, k):
    return np.abs(modes.k[:, None] / np.atleast_1d(k) - 1).min(axis=0)


# The two structures of Vial et al., Phys. Rev. A 89, 023829 (2014). Their modes were converged apart from qmem, with
# NGSolve at order 7 on graded meshes; the grating's agree with a Fourier modal method to 1e-5.
TRIANGLE = Problem(shapes=[Polygon(vertices=[(-1, 3), (-1, -2), (3, -1)], material=eps(13 + 0.2j))], polarization="TE")
TRIANGLE_K = wavenumber([10.610459, 9.894683], [13.96282, 9.42177])
TRIANGLE_ABSORPTION = {9.2: 0.810889, 9.89: 1.568900, 10.2: 1.594117, 10.61: 1.540048}  # at 143°

SLITS = Problem(
    shapes=[Rectangle(size=(0.1, 3), center=(0, 1.5), material=eps(1))],
    stack=Stack(layers=[Layer(thickness=3, material=eps(16))], substrate=eps(4.84)),
    period=3,
    polarization="TM",
)
SLIT_MODES = {  # by alpha: wavelengths and Q
    0.0: (
        [11.072939, 10.591792, 10.293611, 8.654684, 7.867487, 7.669109],
        [3.5619, np.inf, 85.9056, np.inf, 60.259, 5.7128],
    ),
    0.1: (
        [11.062453, 10.881352, 10.032169, 8.708476, 7.82654, 7.66739],
        [3.55467, 220.597, 136.91, 503.299, 66.5056, 5.72993],
    ),
}
SLIT_R0 = {0: 0.64231, 60: 0.22110, 80: 0.03648, 85: 0.19450, 89: 0.72778}  # at 9 µm; Fourier modal, to 5e-5

# By the multipole method.
SIX_RODS = Problem(
    shapes=[Circle(radius=0.15, material=eps(11.4), center=(np.cos(a), np.sin(a))) for a in np.arange(6) * np.pi / 3],
    polarization="TE",
)
SIX_RODS_K = 2.675771072 - 0.085066463j

# Granet (1999), quoted at second hand: at wavelength 1 and 30°, the order and its efficiency.
METAL = eps((0.22 + 6.71j) ** 2)
METAL_EFFICIENCY = {"TM": (0, 0.8484781), "TE": (-1, 0.7342789)}


def metal_grating(polarization):
    ridge = Rectangle(size=(0.5, 1), center=(0, 0.5), material=METAL)
    return Problem(shapes=[ridge], stack=Stack(substrate=METAL), period=1, polarization=polarization)


DRUDE = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=1.41e14)])
DRUDE_OF_K = drude_lorentz(1, (1.26e16, 1.41e14, 0))

# From the model library of MAN. At 30° a Fourier modal method gives this complex wavelength.
GROOVES = Problem(
    shapes=[Rectangle(size=(0.06, 0.35), center=(0, -0.175), material=eps(1))],
    stack=Stack(substrate=eps(qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=0.0112 * 1.26e16)]))),
    period=0.6,
    polarization="TM",
)
GROOVES_K = 2 * np.pi / (0.7151 + 0.0391j)


def tiny(problem, band, backend=None):
    """Return a simulation with so few unknowns that all its modes can be found."""
    import pytest

    simulation = qmem.Simulation(
        problem, band, backend, qmem.Resolution(order=1, elements_per_wavelength=4, corner_levels=0)
    )
    with pytest.warns(qmem.QmemWarning, match="too coarse"):
        assert simulation.n_dofs < 900
    return simulation
