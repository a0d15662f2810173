"""Planar cavities and their Sommerfeld integral, which shares no code with qmem. Lengths are in µm."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

import qmem


def sommerfeld_path(k, end):
    """Return α from 0 to `end`·k, in even steps of ln α along a path that passes below the poles, and each dα."""
    s = np.exp(np.arange(-25, np.log(end), 0.004))
    dip = 0.1j * np.exp(-s / 8)
    return k * s * (1 - dip), 0.004 * k * s * (1 - dip * (1 - s / 8))


class Cavity(NamedTuple):
    """Layers (eps, thickness), from the top down, between half spaces. The source is in the middle of `spacer`."""

    polarization: str
    above: complex
    layers: list
    below: complex | str
    spacer: int

    @property
    def height(self):
        return sum(depth for _, depth in self.layers[self.spacer + 1 :]) + self.layers[self.spacer][1] / 2

    def problem(self, shapes=()):
        below = qmem.PEC if self.below == "PEC" else qmem.Material(eps=self.below)
        layers = [qmem.Layer(thickness=depth, material=qmem.Material(eps=eps)) for eps, depth in self.layers]
        stack = qmem.Stack(superstrate=qmem.Material(eps=self.above), layers=layers, substrate=below)
        return qmem.Problem(shapes=shapes, stack=stack, polarization=self.polarization)

    def wave(self, eps, k, alpha):
        """Return β, with Im(β/k) ≥ 0, and the admittance ξβ."""
        beta = 1j * k * np.sqrt((alpha / k) ** 2 - eps - 1e-300j)
        return beta, beta / (1 if self.polarization == "TE" else eps)

    def reflection(self, layers, end, k, alpha):
        """Return what the layers, listed from the source outward, and the half space beyond return to the source."""
        if end == "PEC":
            r, outer = (-1 if self.polarization == "TE" else 1), self.wave(layers[-1][0], k, alpha)[1]
        else:
            r, outer = 0, self.wave(end, k, alpha)[1]
        for eps, depth in reversed(layers):
            beta, inner = self.wave(eps, k, alpha)
            face = (inner - outer) / (inner + outer)
            r, outer = (face + r) / (1 + face * r) * np.exp(2j * beta * depth), inner
        return r

    def reflections(self, k, alpha):
        half = (self.layers[self.spacer][0], self.layers[self.spacer][1] / 2)
        up = self.reflection([half, *self.layers[: self.spacer][::-1]], self.above, k, alpha)
        return up, self.reflection([half, *self.layers[self.spacer + 1 :]], self.below, k, alpha)

    def ldos(self, wavelength):
        """Return a line current's LDOS."""
        k, eps = 2 * np.pi / wavelength, self.layers[self.spacer][0]
        alpha, steps = sommerfeld_path(k, 1100)
        up, down = self.reflections(k, alpha)
        echo = ((1 + up) * (1 + down) / (1 - up * down) - 1) / self.wave(eps, k, alpha)[1]
        return (1 if self.polarization == "TE" else eps) + 2 / np.pi * (echo @ steps).real

    def resonance(self, band):
        """Return the wavelength in the band at which a round trip at normal incidence is nearest to 1, and its Q."""

        def miss(wavelength):
            return abs(1 - np.prod(self.reflections(2 * np.pi / wavelength, 0.0), axis=0))

        grid = np.linspace(*band, 401)
        start, step = grid[miss(grid).argmin()], grid[1] - grid[0]
        best = start + minimize_scalar(lambda d: miss(start + d), bounds=(-step, step), options={"xatol": 1e-13}).x
        slope = np.sqrt(miss(best * (1 + 1e-4)) ** 2 + miss(best * (1 - 1e-4)) ** 2 - 2 * miss(best) ** 2) / 2**0.5
        return best, slope / 1e-4 / (2 * miss(best))


def metal_cavity(polarization="TE", metal=-50 + 0.6j, eps=5.76, thickness=0.164):
    return Cavity(polarization, metal, [(eps, thickness)], metal, 0)


def bragg_cavity(polarization="TE", pairs=8, high=2.3, low=1.45, spacer=0.5):
    """Return mirrors of 2·pairs + 1 quarter-wave layers at 1 µm, round a `spacer` that many waves thick."""
    mirror = [(n**2, 0.25 / n) for n in [high, low] * pairs + [high]]
    return Cavity(polarization, 1, [*mirror, (low**2, spacer / low), *mirror], low**2, len(mirror))
