"""A polygonal rod in vacuum, in TE, on NGSolve alone: the mesh, the PML and the weak form share no code with qmem."""

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry


class PolygonalRod:
    """The vertices run anticlockwise. Beyond `radius`, the PML turns r into radius + stretch·(r − radius).

    Elements have the size `size` in the rod, and shrink geometrically into its corners. Time goes as exp(-iωt).
    """

    def __init__(self, vertices, eps, order=7, size=1.0, radius=5.0, thickness=12.0, stretch=1 + 2j):
        geometry = SplineGeometry()
        corners = [geometry.AppendPoint(*vertex, hpref=1) for vertex in vertices]
        for start, end in zip(corners, corners[1:] + corners[:1], strict=True):
            geometry.Append(["line", start, end], leftdomain=1, rightdomain=2)
        geometry.AddCircle((0, 0), radius, leftdomain=2, rightdomain=3)
        geometry.AddCircle((0, 0), radius + thickness, leftdomain=3, rightdomain=0, bc="wall")
        for domain, name in enumerate(["rod", "air", "pml"], start=1):
            geometry.SetMaterial(domain, name)
        geometry.SetDomainMaxH(1, size)
        mesh = ng.Mesh(geometry.GenerateMesh(maxh=2.5 * size))
        mesh.RefineHP(3, factor=0.25)
        mesh.Curve(order)
        self.mesh, self.eps, self.order = mesh, complex(eps), order
        self.space = ng.H1(mesh, order=order, complex=True, dirichlet="wall")

        r = ng.sqrt(ng.x**2 + ng.y**2)
        radial, azimuthal = ng.CF((ng.x, ng.y)) / r, ng.CF((-ng.y, ng.x)) / r
        widening = (radius + stretch * (r - radius)) / r
        u, v = self.space.TnT()
        du, dv, pml = ng.grad(u), ng.grad(v), ng.dx("pml", bonus_intorder=4)
        stiffness = du * dv * ng.dx("rod|air", bonus_intorder=4)
        stiffness += widening / stretch * (du * radial) * (dv * radial) * pml
        stiffness += stretch / widening * (du * azimuthal) * (dv * azimuthal) * pml
        mass = mesh.MaterialCF({"rod": eps}, default=1) * u * v * ng.dx("rod|air", bonus_intorder=4)
        mass += stretch * widening * u * v * pml
        self.stiffness, self.mass = (ng.BilinearForm(form, symmetric=True).Assemble().mat for form in (stiffness, mass))

    def resolvent(self, k):
        """Return the inverse of −Δ − k²ε."""
        matrix = self.mass.CreateMatrix()
        matrix.AsVector().data = self.stiffness.AsVector() - complex(k) ** 2 * self.mass.AsVector()
        return matrix.Inverse(self.space.FreeDofs(), inverse="sparsecholesky")

    def over_rod(self, integrand):
        return ng.Integrate(integrand, self.mesh, order=2 * self.order + 2, definedon=self.mesh.Materials("rod"))

    def absorption(self, wavelength, angle):
        """Return the absorption width."""
        k, scattered = 2 * np.pi / wavelength, ng.GridFunction(self.space)
        incident = plane_wave(k, angle)
        load = k**2 * (self.eps - 1) * incident * self.space.TestFunction() * ng.dx("rod", bonus_intorder=4)
        scattered.vec.data = self.resolvent(k) * ng.LinearForm(load).Assemble().vec
        return k * self.eps.imag * self.over_rod(ng.Norm(incident + scattered) ** 2)

    def mode(self, guess):
        """Return k and the field v of the mode nearest to `guess`, with ∫εv² = 1, by inverse iteration."""
        resolvent, field = self.resolvent(guess), ng.GridFunction(self.space)
        field.Set(ng.exp(0.3 * ng.x + 0.2 * ng.y), definedon=self.mesh.Materials("rod"))
        v = field.vec
        for _ in range(12):
            v.data = resolvent * (self.mass * v).Evaluate()
            v *= complex(v.InnerProduct((self.mass * v).Evaluate(), conjugate=False)) ** -0.5
        return np.sqrt(v.InnerProduct((self.stiffness * v).Evaluate(), conjugate=False)), field

    def coefficient(self, mode, wavelength, angle):
        """Return Pₙ = ∫S·vₙ/(k² − kₙ²), with S = −k²(ε − 1) times the plane wave."""
        k, (pole, field) = 2 * np.pi / wavelength, mode
        return -(k**2) * (self.eps - 1) * self.over_rod(plane_wave(k, angle) * field) / (k**2 - pole**2)


def plane_wave(k, angle):
    theta = np.radians(angle)
    return ng.exp(1j * float(k) * (float(np.sin(theta)) * ng.x - float(np.cos(theta)) * ng.y))
