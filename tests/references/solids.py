"""Structures in three dimensions that several test files solve, with their reference values. Lengths are in µm."""

from references.structures import DRUDE, eps

from qmem import Cylinder, Problem3D, Sphere, Stack

# The values of the two cylinders come from a separate finite-element code on the half plane, at order 6 with graded
# corners, and are good to 2e-5. Bai et al., Opt. Express 21, 27371 (2013), give 6.8287 − 0.34905i for the nanorod.
NANOROD = Problem3D(solids=[Cylinder(radius=0.015, height=0.1, material=eps(DRUDE))], stack=Stack.uniform(eps(2.25)))
NANOROD_K = 6.83130 - 0.349177j
CYLINDER = Problem3D(solids=[Cylinder(radius=0.2, height=0.4, material=eps(12.25))])
CYLINDER_K = {0: 3.828551 - 0.176013j, 1: 3.830259 - 0.176155j}  # by m

DRUDE_SPHERE = Problem3D(solids=[Sphere(radius=0.03, material=eps(DRUDE))], stack=Stack.uniform(eps(1.77)))


def sphere(value, radius=1, center=(0, 0, 0), **more):
    return Problem3D(solids=[Sphere(radius=radius, center=center, material=eps(value))], **more)
