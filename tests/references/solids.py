"""Structures in three dimensions that several test files solve, with their reference values. Lengths are in µm."""

import numpy as np
from references.structures import DRUDE, eps

import qmem
from qmem import Box, Cylinder, Lattice, Problem3D, Sphere, Stack

# The values of the two cylinders come from a separate finite-element code on the half plane, at order 6 with graded
# corners, and are good to 2e-5. Bai et al., Opt. Express 21, 27371 (2013), give 6.8287 − 0.34905i for the nanorod.
NANOROD = Problem3D(solids=[Cylinder(radius=0.015, height=0.1, material=eps(DRUDE))], stack=Stack.uniform(eps(2.25)))
NANOROD_K = 6.83130 - 0.349177j
CYLINDER = Problem3D(solids=[Cylinder(radius=0.2, height=0.4, material=eps(12.25))])
CYLINDER_K = {0: 3.828551 - 0.176013j, 1: 3.830259 - 0.176155j}  # by m

DRUDE_SPHERE = Problem3D(solids=[Sphere(radius=0.03, material=eps(DRUDE))], stack=Stack.uniform(eps(1.77)))

# From the T-matrix code treams, to degree 7. At α = 0 each of the bright poles is a pair.
SPHERES = Problem3D(solids=[Sphere(radius=0.3, material=eps(12))], period=Lattice.square(1), mirrors=("x", "y", "z"))
SPHERES_K = np.array([3.0180528 - 0.1866741j, 4.1235175 - 0.1443488j, 4.1339655 - 0.0441122j])
SPHERES_R = {(2.2, 0, 0, "p"): 0.142069, (1.8, 25, 30, "s"): 0.633152, (1.8, 25, 30, "p"): 0.467152}

# From the model library of MAN (Wu et al., Comput. Phys. Commun. 284, 108627 (2023)), on one mesh. Lengths are in nm.
_SILVER = eps(qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.3659e16, gamma=0.0023 * 1.3659e16)]))
DOLMEN = Problem3D(
    solids=[
        Box(size=(128, 50, 20), center=(0, 65, 0), material=_SILVER),
        *(Box(size=(30, 100, 20), center=(x, -40, 0), material=_SILVER) for x in (-30, 30)),
    ],
    mirrors=("x", "z"),
    unit="nm",
)
DOLMEN_THZ = np.array([426.87 - 10.759j, 470.50 - 10.395j, 491.79 - 27.921j, 650.65 - 2.5806j])

# R by wavelength at normal incidence, from `discs_by_fmmax(700)` in examples/benchmarks/baselines.py.
DISCS = Problem3D(
    solids=[Cylinder(radius=0.22, height=0.22, center=(0, 0, 0.11), material=eps(12.25))],
    stack=Stack(substrate=eps(2.1)),
    period=Lattice.square(0.7),
    mirrors=("x", "y"),
)
DISCS_R = {1.1: 0.08997, 1.2: 0.95846, 1.3: 0.12002, 1.5: 0.02770}

# Li, J. Opt. Soc. Am. A 14, 2758 (1997), quoted: at the wavelength 1, with E along a square's side.
CHECKERBOARD = Problem3D(
    solids=[Box(size=(1.25, 1.25, 1), angle=45, center=(0, 0, 0.5), material=eps(1))],
    stack=Stack(superstrate=eps(2.25)),
    period=Lattice.square(1.25 * np.sqrt(2)),
    mirrors=("x", "y"),
)
CHECKERBOARD_T = [[0.06196, 0.12860, 0.04308], [0.12860, 0.17486, 0.12860], [0.04308, 0.12860, 0.06196]]


def sphere(value, radius=1, center=(0, 0, 0), **more):
    return Problem3D(solids=[Sphere(radius=radius, center=center, material=eps(value))], **more)
