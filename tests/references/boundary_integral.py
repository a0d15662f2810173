"""The modes of a smooth dielectric cavity in vacuum, by boundary integral equations that share no code with qmem.

With the single and double layers S and K of each medium, Green's identity gives (1 + 2K)u = 2S·∂u/∂n from inside, and
(1 − 2K)u = −2S·∂u/∂n from outside. Nyström's method, with the logarithms of the kernels integrated exactly on
trigonometric polynomials, converges exponentially on an analytic outline.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import circulant
from scipy.optimize import newton
from scipy.special import hankel1, jv


class SmoothCavity(NamedTuple):
    """A cavity of `eps`, whose outline x + iy is sampled anticlockwise at an even number of equal steps."""

    polarization: str
    outline: np.ndarray
    eps: complex

    def derivative(self, order):
        """Return that of the outline by its parameter, which runs from 0 to 2π."""
        count = len(self.outline)
        return np.fft.ifft((1j * np.fft.fftfreq(count, 1 / count)) ** order * np.fft.fft(self.outline))

    def layers(self, k):
        """Return the matrices of 2S and 2K in a medium of wavenumber k."""
        count = len(self.outline)
        orders, steps = np.fft.fftfreq(count, 1 / count), 2 * np.pi * np.arange(count) / count
        velocity, acceleration = self.derivative(1), self.derivative(2)
        speed, chords = np.abs(velocity), np.subtract.outer(self.outline, self.outline)
        apart = np.abs(chords) + np.eye(count)
        slant = (1j * chords * velocity.conj()).real / apart
        logarithm = circulant(np.r_[0, np.log(4 * np.sin(steps[1:] / 2) ** 2)])
        log_weights = circulant(-2 * np.pi * np.fft.ifft(np.r_[0, 1 / np.abs(orders[1:])]).real)

        def integrated(kernel, singular, singular_diagonal, smooth_diagonal):
            """Return the matrix of a kernel that is singular·ln(4·sin²((t − τ)/2)) plus a smooth part."""
            smooth = kernel - singular * logarithm
            np.fill_diagonal(singular, singular_diagonal)
            np.fill_diagonal(smooth, smooth_diagonal)
            return log_weights * singular + steps[1] * smooth

        single = integrated(
            0.5j * hankel1(0, k * apart) * speed,
            -jv(0, k * apart) * speed / (2 * np.pi),
            -speed / (2 * np.pi),
            (0.5j - (np.euler_gamma + np.log(k * speed / 2)) / np.pi) * speed,
        )
        double = integrated(
            0.5j * k * hankel1(1, k * apart) * slant,
            -k * jv(1, k * apart) * slant / (2 * np.pi),
            0,
            -(acceleration / velocity).imag / (2 * np.pi),
        )
        return single, double

    def matrix(self, k):
        """Return the two equations, on u and its normal derivative outside."""
        (single_in, double_in), (single_out, double_out) = self.layers(k * np.sqrt(self.eps + 0j)), self.layers(k)
        jump, one = 1 if self.polarization == "TE" else self.eps, np.eye(len(self.outline))
        return np.block([[one + double_in, -jump * single_in], [one - double_out, single_out]])

    def pole(self, guess):
        """Return k of the mode near `guess`, as a pole of the inverse matrix between that guess's near-null vectors."""
        left, _, right = np.linalg.svd(self.matrix(complex(guess)))

        def reciprocal(k):
            return 1 / (right[-1] @ np.linalg.solve(self.matrix(k), left[:, -1]))

        return newton(reciprocal, complex(guess), x1=guess * (1 + 1e-7), tol=1e-11)

    def even_far_field(self, k, outward):
        """Return the far field along unit vectors x + iy, up to a factor, of the mode at k that is even in y.

        It is ∮ (∂u/∂n + ik·(r̂·n)·u)·exp(−ik·r̂·r) ds. The outline must be its own image, and start on the axis.
        """
        count, velocity = len(self.outline), self.derivative(1)
        even = np.kron(np.eye(2), (np.eye(count) + np.eye(count)[-np.arange(count)])[:, : count // 2 + 1])
        u, slope = np.split(even @ np.linalg.svd(self.matrix(k) @ even)[2][-1].conj(), 2)
        along, facing = (np.outer(outward.conj(), vectors).real for vectors in (self.outline, -1j * velocity))
        return np.sum((slope * np.abs(velocity) + 1j * k * facing * u) * np.exp(-1j * k * along), axis=1)
