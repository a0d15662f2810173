"""Terms a/(ω₀² − ω² − iγω), and how near their poles and zeros come to a band.

Oscillators are given by their `rates`, an array of rows (ω₀², γ). A band is given by its rising frequencies `x`.
"""

import numpy as np

from qmem._arrays import Array

_NEAR = np.array([0.3, 0.06])  # relative distances from the band, at which a pole hinders a search and stops it
_ON_THE_POLE = 1e-30  # stands in for the denominator of a lossless term at its own frequency

# Where gain is looked for: across each line, in its widths, and over all frequencies, relative to the highest line.
_ACROSS_A_LINE = np.sinh(np.linspace(-6, 6, 601))
_EVERYWHERE = np.geomspace(1e-8, 1e4, 601)


def terms(rates: Array, x: Array) -> Array:
    """Return each oscillator's term for a = 1, with shape (frequencies, oscillators)."""
    denominator = rates[:, 0] - x[:, None] * (x[:, None] + 1j * rates[:, 1])
    denominator[denominator == 0] = _ON_THE_POLE
    return 1 / denominator


def poles(rates: Array) -> Array:
    """Return each oscillator's pole with Re ω ≥ 0. Of an overdamped one's two, it is that nearer to the real axis."""
    return np.sqrt(rates[..., 0] - rates[..., 1] ** 2 / 4 + 0j) - 0.5j * rates[..., 1]


def zeros(rates: Array, strengths: Array, eps_inf: float) -> Array:
    """Return a model's zeros: the natural frequencies of its oscillators when D = 0 couples them."""
    count = len(rates)
    stiffness = np.diag(rates[:, 0]) + strengths[:, None] / eps_inf
    motion = np.block([[np.zeros((count, count)), np.eye(count)], [-stiffness, -np.diag(rates[:, 1])]])
    return 1j * np.linalg.eigvals(motion)


def loss_ratio(rates: Array, strengths: Array) -> float:
    """Return the least ratio, over all real frequencies, of the positive terms' loss to the negative terms' gain.

    The model is passive if this is 1 or more. No γ may be negative, and the terms of negative strength need γ > 0.
    """
    if not (strengths < 0).any():
        return np.inf
    rates, strengths = rates[rates[:, 1] > 0], strengths[rates[:, 1] > 0]
    centres, widths = np.sqrt(rates[:, :1]), rates[:, 1:]
    across_lines = np.abs(centres + widths * _ACROSS_A_LINE).ravel()
    size = (centres + widths).max()
    omega = np.concatenate([across_lines[across_lines > 0], size * _EVERYWHERE])
    losses = terms(rates, omega).imag
    return float((losses @ strengths.clip(min=0) / (losses @ -strengths.clip(max=0))).min())


def distance(omega: Array, x: Array) -> Array:
    """Return how far complex frequencies are from the band, relative to its nearest point."""
    along = np.abs(omega.real)
    nearest = np.minimum(np.maximum(along, x[0]), x[-1])
    return np.hypot(along - nearest, omega.imag) / nearest


def nearness(omega: Array, x: Array) -> Array:
    """Return a smooth measure of the same: 2 on the band, about 1 at a distance of 0.15, and 0 far away."""
    return (1 / (1 + (distance(omega, x)[..., None] / _NEAR) ** 4)).sum(axis=-1)
