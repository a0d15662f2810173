"""Quasinormal modes and modal expansions of open 2-D photonic structures."""

from qmem._errors import QmemError, QmemWarning
from qmem._specs.drude_lorentz import DrudeLorentz, Pole
from qmem._specs.materials import PEC, PMC, Material, Profile, Tensor
from qmem._specs.pml import PML
from qmem._specs.problem import Problem
from qmem._specs.resolution import Resolution
from qmem._specs.shapes import Circle, Ellipse, Polygon, Rectangle
from qmem._specs.stack import Layer, Stack
from qmem._specs.tabulated import Tabulated
