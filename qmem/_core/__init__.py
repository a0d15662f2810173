"""Modes and responses of any T(k) = Σ fⱼ(k)·Mⱼ. Nothing here knows a mesh, a field component or optics.

`formulation.Formulation` is all that the core asks, and `model.Model` is the way in. "Vial et al." is
B. Vial, F. Zolla, A. Nicolet and M. Commandré, Phys. Rev. A 89, 023829 (2014).

A mode v solves T(kₙ)v = 0, and its adjoint w solves T(kₙ)ᴴw = 0. The code holds the conjugate w̄ as `w_bar`.
"""
