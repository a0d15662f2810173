"""Structures that several test files solve, with their reference values. Lengths are in µm.

Beside each value stands its publication, or the module of this folder that makes it. That module's test file holds the
settings, and checks the value to its last digit or to the accuracy given here.
"""

from itertools import product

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


# The triangle of Vial et al., Phys. Rev. A 89, 023829 (2014). The values are from finite_elements.py.
TRIANGLE = Problem(shapes=[Polygon(vertices=[(-1, 3), (-1, -2), (3, -1)], material=eps(13 + 0.2j))], polarization="TE")
TRIANGLE_K = wavenumber([10.610459, 9.894683], [13.96282, 9.42177])
TRIANGLE_ABSORPTION = {9.2: 0.810889, 9.89: 1.568900, 10.2: 1.594117, 10.61: 1.540048}  # at 143°
TRIANGLE_COUPLING = {10.610459: [17.6645, 2.0788], 9.894683: [6.3331, 14.4461]}  # abs(Pₙ) at 352° and 306°, on its mode

# The slit grating of the same paper. The values are from fourier_modal.py.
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
SLIT_R0 = {0: 0.642308, 60: 0.221101, 80: 0.036484, 85: 0.194500, 89: 0.727783}  # at 9 µm, by angle
SLIT_R0_BESIDE_ANOMALY = {6.666: 0.660351, 6.60066: 0.624723, 6.59934: 0.507666}  # at 0°, by wavelength

# The values of both clusters are from multipole.py.
SIX_RODS = Problem(
    shapes=[Circle(radius=0.15, material=eps(11.4), center=(np.cos(a), np.sin(a))) for a in np.arange(6) * np.pi / 3],
    polarization="TE",
)
SIX_RODS_K = 2.675771072 - 0.085066463j
ROD_CAVITY = Problem(
    shapes=[Circle(radius=0.2, center=at, material=eps(11.56)) for at in product(range(-3, 4), repeat=2) if any(at)],
    polarization="TE",
)
ROD_CAVITY_K = 2.37555327 - 0.00084024j

# Granet, J. Opt. Soc. Am. A 16, 2510 (1999), quoted: at wavelength 1 and 30°, the order and its efficiency.
# fourier_modal.py gives every digit in TE. In TM it converges to 0.8484817, which is 4e-6 higher.
METAL = eps((0.22 + 6.71j) ** 2)
METAL_EFFICIENCY = {"TM": (0, 0.8484781), "TE": (-1, 0.7342789)}


def metal_grating(polarization):
    ridge = Rectangle(size=(0.5, 1), center=(0, 0.5), material=METAL)
    return Problem(shapes=[ridge], stack=Stack(substrate=METAL), period=1, polarization=polarization)


DRUDE = qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=1.41e14)])
DRUDE_OF_K = drude_lorentz(1, (1.26e16, 1.41e14, 0))

# The structure is from the model library of MAN. Its mode at 30° is from fourier_modal.py.
GROOVES = Problem(
    shapes=[Rectangle(size=(0.06, 0.35), center=(0, -0.175), material=eps(1))],
    stack=Stack(substrate=eps(qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=0.0112 * 1.26e16)]))),
    period=0.6,
    polarization="TM",
)
GROOVES_K = 8.759765 - 0.480036j  # to 1e-6

# From fourier_modal.py, at 0°. The structures are in physics/test_published_size.py and physics/test_hyperbolic.py.
THZ_ABSORBER_A = 0.9020  # at 550 µm, to 1e-4
GRAPHENE_R0 = 0.6354  # at 11.2 µm, to 2e-4
GRAPHENE_K = 2 * np.pi / (11.184 + 0.135j)  # to a relative 1e-4

# From integral_equation.py: a block 1 × 0.1 of ε = 2.25 in the middle of planar_cavities.bragg_cavity().
DEFECT_SCATTERING = {1: 28.31966, 1.001: 0.134079, 1.002: 0.531652}  # at 0°, by wavelength
DEFECT_MODE = 1.001803, 9801  # wavelength and Q


def tiny(problem, band, backend=None):
    """Return a simulation with so few unknowns that all its modes can be found."""
    import pytest

    simulation = qmem.Simulation(
        problem, band, backend, qmem.Resolution(order=1, elements_per_wavelength=4, corner_levels=0)
    )
    with pytest.warns(qmem.QmemWarning, match="too coarse"):
        assert simulation.n_dofs < 900
    return simulation
