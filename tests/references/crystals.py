"""Photonic crystals, and two methods for their bands that need no mesh. Frequencies are k·a/2π."""

import numpy as np
from references.structures import eps
from scipy.linalg import eigh
from scipy.optimize import newton
from scipy.special import j1

import qmem
from qmem import Circle, Lattice, Problem, Rectangle, Stack

# From a prototype's finite elements of order 7. `plane_wave_bands` confirms those of the rods.
SQUARE_RODS = Problem(shapes=[Circle(radius=0.2, material=eps(12))], polarization="Ez", period=Lattice.square(1))
SQUARE_BANDS = {"X": [0.2416391, 0.4171625, 0.5567716], "M": [0.2806617, 0.4958678, 0.4958678]}
HEXAGONAL_HOLES = Problem(
    shapes=[Circle(radius=0.3, material=eps(1))],
    stack=Stack.uniform(eps(12)),
    polarization="Hz",
    period=Lattice.hexagonal(1),
)
HEXAGONAL_BANDS = {"M": [0.1838862, 0.2743427, 0.3530662], "K": [0.2070179, 0.2909407, 0.2909407]}

# From the model library of MAN, quoted: ω/2π at α = (π/2a, 0), from one mesh.
DRUDE_SQUARES = Problem(
    shapes=[
        Rectangle(
            size=(0.0374, 0.0374), material=eps(qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=1.26e14)]))
        )
    ],
    polarization="Hz",
    period=Lattice.square(0.1496),
)
DRUDE_SQUARES_HERTZ = 4.63035e14 - 2.896e11j


def plane_wave_bands(radius, permittivity, alpha, harmonics=15):
    """Return the frequencies of Ez on a square lattice of rods in air, from abs(α + G)²·u_G = k²·Σ ε(G − G′)·u_G′."""
    steps = np.arange(-harmonics, harmonics + 1)
    g = 2 * np.pi * (steps[:, None] + 1j * steps).ravel()
    x = np.abs(g[:, None] - g).clip(1e-12) * radius
    fourier = np.eye(len(g)) + (permittivity - 1) * np.pi * radius**2 * 2 * j1(x) / x
    squares = eigh(np.diag(np.abs(g + complex(*alpha)) ** 2), fourier, eigvals_only=True, subset_by_index=(0, 11))
    return np.sqrt(squares.clip(0)) / (2 * np.pi)


def layered_crystal_root(polarization, layers, along, across, guess):
    """Return the k near a guess at which (thickness, ε(k)) layers have a transfer matrix of trace 2 cos(across·d)."""

    def mismatch(k):
        transfer = np.eye(2)
        for thickness, permittivity in layers:
            q = np.sqrt(permittivity(k) * k**2 - along**2 + 0j)
            admittance = q if polarization == "TE" else q / permittivity(k)
            c, s = np.cos(q * thickness), np.sin(q * thickness)
            transfer = transfer @ [[c, s / admittance], [-s * admittance, c]]
        return np.trace(transfer) / 2 - np.cos(across * sum(thickness for thickness, _ in layers))

    return newton(mismatch, guess + 0j, x1=guess * (1 + 1e-4), tol=1e-12)
