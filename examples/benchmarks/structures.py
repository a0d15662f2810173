"""The structures that are timed. Lengths are in µm."""

from itertools import product

import numpy as np

import qmem
from qmem import PML, Circle, Layer, Material, Polygon, Problem, Rectangle, Stack

TRIANGLE = Problem(
    shapes=[Polygon(vertices=[(-1, 3), (-1, -2), (3, -1)], material=Material(eps=13 + 0.2j))], polarization="TE"
)
PAPERS = TRIANGLE.replace(pml=PML(center=(0, 0), gap=0.01 * np.hypot(1, 3), thickness=15, stretch=1 + 1j))
BAND = (9, 11)

SLITS = Problem(
    shapes=[Rectangle(size=(0.1, 3), center=(0, 1.5), material=Material())],
    stack=Stack(layers=[Layer(thickness=3, material=Material(eps=16))], substrate=Material(eps=4.84)),
    period=3,
    polarization="TM",
)

ROD_CAVITY = Problem(
    shapes=[
        Circle(radius=0.2, center=point, material=Material(eps=11.56))
        for point in product(range(-3, 4), repeat=2)
        if point != (0, 0)
    ],
    polarization="TE",
)

FILTER = Problem(
    shapes=[Rectangle(size=(0.45, 0.03), center=(0, 0.315), material=Material(eps=4))],
    stack=Stack(layers=[Layer(thickness=0.3, material=Material(eps=4))], substrate=Material(eps=2.1025)),
    period=0.9,
    polarization="TE",
)

DRUDE_GOLD = Material(eps=qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.26e16, gamma=1.41e14)]))
NANOROD = qmem.Problem3D(
    solids=[qmem.Cylinder(radius=0.015, height=0.1, material=DRUDE_GOLD)], stack=Stack.uniform(Material(eps=2.25))
)
CYLINDER = qmem.Problem3D(solids=[qmem.Cylinder(radius=0.2, height=0.4, material=Material(eps=12.25))], mirrors="z")


def measured(book, page):
    return Material(eps=qmem.Tabulated.from_library(book, page))


def silicon_wire():
    return Problem(shapes=[Circle(radius=0.1, material=measured("Si", "Green-2008"))], polarization="TE")


def gold_wire():
    gold = measured("Au", "Johnson")
    mirror = Stack(layers=[Layer(thickness=0.001, material=Material(eps=2.1025))], substrate=gold)
    return Problem(shapes=[Circle(radius=0.04, center=(0, 0.041), material=gold)], stack=mirror, polarization="TM")


def thz_absorber():
    gold = Material(eps=qmem.DrudeLorentz(poles=[qmem.Pole(omega_p=1.37e16, gamma=1e14)]))
    layers = [Layer(thickness=8, material=Material(eps=3.24)), Layer(thickness=0.1, material=gold)]
    return Problem(
        shapes=[Rectangle(size=(140, 0.1), center=(0, 8.15), material=gold)],
        stack=Stack(layers=layers, substrate=Material(eps=11.7)),
        period=200,
        polarization="TM",
    )
