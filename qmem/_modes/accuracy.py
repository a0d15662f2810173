"""How far each eigenvalue is from the exact one."""

import numpy as np

from qmem._arrays import Array
from qmem._mesh.budget import Budget
from qmem._mesh.refine import quarter
from qmem._mesh.triangulation import lattice
from qmem._modes.spectrum import Spectrum
from qmem._operator.domain import Domain
from qmem._operator.operator import Operator, Resolvent
from qmem._physics.factors import apply

_UNSEEN = 1.5  # halving the elements at a singular corner removes only about two thirds of the error
_ECHO = 0.15  # an echo from the PML's end moves k by about d k/d ln s over 2·β·(the stretched thickness)


def estimate_errors(operator: Operator, modes: Spectrum, budget: Budget) -> Array:
    """Return relative errors in k: the step to the quartered mesh, by second-order perturbation, plus the PML's echo.

    On the finer mesh a mode leaves a residual r, and its adjoint r†. Then k² moves by r†·T⁻¹·r. The residuals vary
    within the elements, so T⁻¹ at a nearby k serves, and one factorisation does for many modes.
    """
    coarse, scene = operator.domain, operator.scene
    errors = np.where(modes.kind == "pml", 1.0, _ECHO) * modes.pml_error + 1e-15
    if not len(modes):
        return errors
    budget.require_quartered(len(coarse.mesh), coarse.order)
    mesh, parents, corners = quarter(coarse.mesh)
    fine = Operator(Domain(coarse.painter, coarse.frame, mesh, coarse.regions, coarse.order, coarse.toolkit))
    nodes = lattice(coarse.order)
    transfer = coarse.values(parents[:, None], np.c_[1 - nodes.sum(axis=1), nodes] @ corners)
    terms = fine.terms
    transposed = {factor: matrix.T for factor, matrix in terms.items()}
    reach = 0.005 if any(medium.has_dispersive_xi for medium in scene.media) else 0.15
    left, resolvent = np.flatnonzero(modes.k != 0), None
    while len(left):
        centre = modes.k[left[0]] * (1 + 0.2j * reach)
        group = left[np.abs(modes.k[left] / modes.k[left[0]] - 1) <= reach][:32]
        left, k = np.setdiff1d(left, group), modes.k[group]
        v, y = (
            fine.domain.interpolate((transfer @ u[:, group]).reshape(len(mesh), len(nodes), -1))
            for u in (modes.v, modes.y)
        )
        phase, at = modes.bloch.phase(scene, k), complex(modes.bloch.phase(scene, centre))
        resolvent = resolvent.moved(centre, at) if resolvent else Resolvent(fine, centre, at)
        loads = apply(terms, k, v)
        correction = resolvent.factors.solve(fine.boundaries.restrict(loads, 1 / phase))
        adjoint = fine.boundaries.restrict(apply(transposed, k, y), phase)
        step = np.einsum("ij,ij->j", y, loads) - np.einsum("ij,ij->j", adjoint, correction)
        errors[group] += _UNSEEN * np.abs(step / (2 * k**2))
    return errors
