"""The half spaces as things whose permittivity changes, and what that does to a mode at a fixed angle."""

from collections.abc import Callable

import numpy as np

from qmem._core.modes.spectrum import Spectrum
from qmem._core.terms import ONE
from qmem._design.change import Rate, summed
from qmem._engine.engine import Engine
from qmem._engine.solid_engine import SolidEngine
from qmem._errors import ArgumentError
from qmem._formulations.vector.perturbation import phases
from qmem._physics.bloch import Bloch
from qmem._physics.scene import Scene
from qmem._physics.symmetry import symmetry_classes
from qmem._specs.materials import Material
from qmem._specs.polarization import is_te

RateAmong = Callable[[complex, Spectrum], Rate]  # for modes that share k

HALF_SPACES = {"superstrate": ("above",), "substrate": ("below",), "surroundings": ("above", "below")}


def strata_of(scene: Scene, name: str) -> list[int]:
    """Return the strata that one of the `HALF_SPACES` stands for."""
    stack, sides = scene.problem.stack, [side for side in HALF_SPACES[name] if side not in scene.walls]
    if not sides:
        raise ArgumentError(f"shape = {name!r} names a perfect conductor, which has no permittivity.")
    if not scene.interfaces and name != "surroundings":
        raise ArgumentError(
            f"One medium fills the space round the shapes, so the mesh has no {name} of its own. Use 'surroundings'."
        )
    for side in sides if stack.layers else ():
        end, half = (0, "superstrate") if side == "above" else (-1, "substrate")
        layer, own = stack.layers[end].material, scene.half_spaces[side].material
        if isinstance(layer, Material) and (layer.eps, layer.mu) == (own.eps, own.mu):
            raise ArgumentError(
                f"The layer beside the {half} is of the same material, so the mesh has no interface between them. "
                "Leave that layer out to change both, or give it a slightly different ε to keep it as it is."
            )
    return sorted({0 if side == "above" else len(scene.strata) - 1 for side in sides})


def at_fixed_angle(among: RateAmong, engine: Engine, bloch: Bloch, strata: list[int]) -> RateAmong:
    """Return the rate with what the Bloch wavevector adds, if the wave comes from one of these strata.

    α and β are then fixed multiples of g = nk, which moves by ∂g/∂ε = g/2ε. The normalisation gives T's rate by g:

        wᴴ(∂T/∂g)v·dg/dk = −2k − wᴴ(∂T/∂k)v,    with the last derivative at fixed α and β.
    """
    scene = engine.scene
    if bloch.angle is None or (stratum := bloch.incident_stratum(scene)) not in strata:
        return among
    medium, is_solid = scene.strata[stratum], isinstance(engine, SolidEngine)
    terms = (engine.model_of(symmetry_classes(scene, bloch)[0]) if is_solid else engine).formulation.terms()
    wavenumber = ONE.times(lambda k: medium.index(k) * k)

    def with_wavevector(k: complex, modes: Spectrum) -> Rate:
        own, phase = modes.k, phases(scene, modes, modes.k)
        slopes = sum(  # by k², as is the next
            factor.slope(own, own) * phase[:, -1] ** factor.degree * (modes.w_bar.T @ (matrix @ modes.v))
            for factor, matrix in terms.items()
        )
        same_class = (modes.parity[:, None] == modes.parity).all(axis=2)
        by_wavenumber = (-np.eye(len(own)) - same_class * slopes) / wavenumber.slope(own, own)
        eps = medium.chi(own) if is_te(scene.problem.polarization) else 1 / medium.xi(own)[:, 0, 0]
        return summed([among(k, modes), Rate(by_wavenumber * wavenumber(own) / (2 * eps))])

    return with_wavevector
