"""A whole formulation: u″ + k²εu = 0 on a line, with a slab on abs(x) < 1/2, linear elements, and a PML at each end."""

import numpy as np
from scipy import sparse

from qmem._core.constraints import Constraints
from qmem._core.formulation import Cells, Diagnosis, Incident, Landmarks, Refinement, Sources
from qmem._core.terms import MASS, ONE, apply, collect

PML_START, END, STRETCH = 1, 5, 1 + 2j


class Slab:
    """`eps` is a function of k, or a number. There are `density` elements in a unit of length."""

    has_gain = has_mesh_scale_modes = has_null_space = False
    reciprocal, typical_phase = True, np.ones(0)

    def __init__(self, eps, band, density=400):
        self.eps, self.band, self.density = eps, band, density
        self.x = np.linspace(-END, END, 2 * END * density + 1)
        self.middles = (self.x[1:] + self.x[:-1]) / 2
        self.inside, self.in_pml = abs(self.middles) < 0.5, abs(self.middles) > PML_START
        self.constraints = Constraints.linked(len(self.x), fixed=np.array([0, len(self.x) - 1]))
        self.nominal_error = (band[1] / density) ** 2
        self.ends = [sparse.eye_array(len(self.middles), len(self.x), k=end, format="csr") for end in (0, 1)]

    def stiffness(self, xi):
        """Return ∫ξφ′u′, for a ξ in each element."""
        slope = self.ends[1] - self.ends[0]
        return sparse.csr_array(slope.T @ sparse.diags_array(xi * self.density + 0j) @ slope)

    def mass(self, chi):
        """Return ∫χφu."""
        weights = sparse.diags_array(chi / (6 * self.density) + 0j)
        return sparse.csr_array(sum(each.T @ weights @ each for each in (*self.ends, sum(self.ends))))

    def contrast(self):
        """Return the terms of −k²∫(ε − 1)φu over the slab."""
        mass = self.mass(self.inside)
        return [(MASS.times(self.eps), mass), (MASS, -mass)] if callable(self.eps) else [(MASS, (self.eps - 1) * mass)]

    def terms(self):
        s = np.where(self.in_pml, STRETCH, 1)
        return collect([(ONE, self.stiffness(1 / s)), (MASS, self.mass(s)), *self.contrast()])

    def bloch_factor(self, wavevector):
        return np.ones(0)

    def landmarks(self, wavevector):
        return Landmarks()

    def diagnose(self, k, v, w_bar, phase):
        by_log_stretch = {ONE: self.stiffness(self.in_pml / -STRETCH), MASS: self.mass(self.in_pml * STRETCH)}
        moved = abs((w_bar * apply(by_log_stretch, k, v)).sum(axis=0) / (2 * k**2))
        return Diagnosis(moved, moved, roughness=abs(k / self.density) ** 2, trapped=np.zeros(len(k)))

    def fix_phase(self, v, w_bar):
        v *= np.sign((self.at(0.3) @ v).real)

    def refined(self):
        fine = Slab(self.eps, self.band, 2 * self.density)
        return Refinement(fine, lambda v: np.stack([np.interp(fine.x, self.x, column) for column in v.T], axis=1))

    def sources(self):
        """The samples are the incident field at the nodes of the slab."""
        nodes = np.flatnonzero(self.inside @ sum(self.ends))
        loads = collect((factor, -matrix[:, nodes]) for factor, matrix in self.contrast())
        return Sources(loads, blocks=[np.arange(len(nodes))], units=np.ones(len(nodes)), least_power=np.inf)

    def physical(self):
        return abs(self.x) <= PML_START

    def cells(self):
        return Cells(sum(self.ends), self.middles[:, None])

    # The rest is for the caller, and not for the core.

    def from_the_left(self, k):
        """Return the waves exp(ikx)."""
        x = self.x[self.inside @ sum(self.ends) > 0]

        def sample(rows, which):
            return np.exp(1j * np.outer(x[rows], k[which]))

        return Incident(k, np.ones((len(k), 0)), sample, snapshots=sample)

    def at(self, x):
        """Return the rows that give a field at the nodes nearest to some points."""
        return sparse.eye_array(len(self.x), format="csr")[np.rint((np.atleast_1d(x) + END) * self.density).astype(int)]
