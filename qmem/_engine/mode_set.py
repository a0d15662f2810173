"""Modes, with the engine that they belong to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from qmem._arrays import Array
from qmem._core.modes.spectrum import Spectrum
from qmem._core.thresholds import really_grows
from qmem._engine.engine import Engine, Setup
from qmem._engine.fitting import Tables


@dataclass(frozen=True, eq=False)
class ModeSet:
    """Some of the modes from one search.

    Attributes:
        found: The search's whole answer, which holds the partners of a degenerate mode.
        asked: The setup that the search was asked of. `engine` may have a fitted or a refined relative of it.
        tables: Those that the engine's models were fitted to.
        parity: The signs that the search was limited to, by mirror.
    """

    engine: Engine
    spectrum: Spectrum
    found: Spectrum
    asked: Setup | None = None
    tables: Tables = field(default_factory=dict)
    parity: Mapping[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.spectrum)

    def take(self, which: Array) -> "ModeSet":
        return replace(self, spectrum=self.spectrum.take(which))

    @property
    def k(self) -> Array:
        """The eigenvalues, with any Im k > 0 of a passive structure set to 0 if it is only noise."""
        k = self.spectrum.k
        if self.engine.scene.has_gain:
            return k.copy()
        return np.where((k.imag > 0) & ~really_grows(k, self.spectrum.mesh_error), k.real + 0j, k)

    @property
    def wavelength(self) -> Array:
        real = self.spectrum.k.real
        return np.divide(2 * np.pi, real, out=np.full(len(self), np.inf), where=real != 0)

    @property
    def q(self) -> Array:
        k = self.k
        return np.divide(k.real, -2 * k.imag, out=np.where(k == 0, 0, np.inf), where=k.imag != 0)

    @property
    def is_leaky(self) -> Array:
        return self.spectrum.kind == "leaky"

    @property
    def is_in_band(self) -> Array:
        shortest, longest = self.engine.setup.band
        return (self.wavelength >= shortest) & (self.wavelength <= longest)

    @property
    def leaky(self) -> "ModeSet":
        return self.take(self.is_leaky)

    @property
    def foremost(self) -> "ModeSet":
        """The leaky modes in the band or, if there is none, all leaky ones."""
        own = self.is_leaky & self.is_in_band
        return self.take(own if own.any() else self.is_leaky)
