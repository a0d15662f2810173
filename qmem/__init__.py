"""Quasinormal modes and modal expansions of open photonic structures."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from qmem import protocols
from qmem._backends.backend import Backend
from qmem._backends.registry import available_backends
from qmem._errors import QmemError, QmemWarning
from qmem._specs.drude_lorentz import DrudeLorentz, Pole
from qmem._specs.lattice import Lattice
from qmem._specs.materials import PEC, PMC, Material, Profile, Tensor
from qmem._specs.pml import PML
from qmem._specs.problem import Problem
from qmem._specs.problem3d import Problem3D
from qmem._specs.resolution import Resolution
from qmem._specs.shapes import Circle, Ellipse, Polygon, Rectangle, Spline
from qmem._specs.solids import Box, Cylinder, Ellipsoid, Extruded, Revolved, Sphere
from qmem._specs.stack import Layer, Stack
from qmem._specs.tabulated import Tabulated
from qmem._sweep.run import sweep

if _TYPE_CHECKING:
    from qmem._api.cross_validation import cross_validate
    from qmem._api.expansion import Expansion, integrated_error
    from qmem._api.load import load
    from qmem._api.modes import Mode, Modes
    from qmem._api.response import Response
    from qmem._api.simulation import Simulation
    from qmem._api.simulation3d import Simulation3D
    from qmem._api.track import track
    from qmem._plots.bands import plot_bands

# These need SciPy and xarray, and load when first used.
_LAZY = {
    "Expansion": "_api.expansion",
    "Mode": "_api.modes",
    "Modes": "_api.modes",
    "Response": "_api.response",
    "Simulation": "_api.simulation",
    "Simulation3D": "_api.simulation3d",
    "cross_validate": "_api.cross_validation",
    "integrated_error": "_api.expansion",
    "load": "_api.load",
    "plot_bands": "_plots.bands",
    "track": "_api.track",
}

__all__ = [
    "PEC",
    "PMC",
    "PML",
    "Backend",
    "Box",
    "Circle",
    "Cylinder",
    "DrudeLorentz",
    "Ellipse",
    "Ellipsoid",
    "Expansion",
    "Extruded",
    "Lattice",
    "Layer",
    "Material",
    "Mode",
    "Modes",
    "Pole",
    "Polygon",
    "Problem",
    "Problem3D",
    "Profile",
    "QmemError",
    "QmemWarning",
    "Rectangle",
    "Resolution",
    "Response",
    "Revolved",
    "Simulation",
    "Simulation3D",
    "Sphere",
    "Spline",
    "Stack",
    "Tabulated",
    "Tensor",
    "available_backends",
    "cross_validate",
    "integrated_error",
    "load",
    "plot_bands",
    "protocols",
    "sweep",
    "track",
]

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "testing":
            return _import_module("qmem.testing")
        if name not in _LAZY:
            raise AttributeError(f"module 'qmem' has no attribute {name!r}")
        return getattr(_import_module(f"qmem.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
