"""What mirrors save, and what a band diagram costs."""

import numpy as np
from measuring import Row, agree, raced
from published import CAVITY_K
from structures import ROD_CAVITY

import qmem

GAP = 0.2806617, 0.4171625  # ωa/2πc of the rods below, from tests/references/crystals.py


def mirrors():
    def mode(mirrors, parity):
        problem = ROD_CAVITY.replace(mirrors=mirrors)
        return lambda: qmem.Simulation(problem, (2.4, 2.9)).modes(parity=parity).nearest(2.645).k

    both, even = ("x", "y"), {"x": "even", "y": "even"}
    (_, baseline), *split = raced([mode((), None), mode(both, even), mode(both, None)], 3)
    for title, (k, seconds) in zip(("one class", "all four classes"), split, strict=True):
        note = agree(abs(k / CAVITY_K - 1), 1e-5, "k")
        yield Row(f"modes() of the rod cavity with two mirrors, {title}, against none", seconds, baseline, note)


def band_path():
    lattice, rod = qmem.Lattice.square(1), qmem.Circle(radius=0.2, material=qmem.Material(eps=12))
    problem, band = qmem.Problem(shapes=[rod], polarization="Ez", period=lattice), (1.05, 100)
    path, ready = lattice.path(["G", "X", "M", "G"], 60), qmem.Simulation(problem, band)

    def direct():
        return ready.direct.green(0.4, 0.1, np.linspace(2, 3, len(path)), (0, 0), alpha=path[7])

    (bands, seconds), (_, baseline) = raced([lambda: qmem.Simulation(problem, band).bands(path), direct], 3)
    note = agree(np.abs(bands.gaps.values[0, ::-1] * GAP - 1).max(), 1e-5, "the gap")
    yield Row(f"{bands.band.size} bands at 60 points, against 60 direct solves", seconds, baseline, note)
