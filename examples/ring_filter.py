"""Add-drop ring filter.

On resonance, a ring between two waveguides moves the light from one guide to the other. Each line of the spectrum comes
from a pair of standing-wave modes, which add up to a wave that runs one way round the ring. The guides are layers of
the stack, and the ring is two circles.

Run `python examples/ring_filter.py [directory]`.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import qmem

EPS, WIDTH, RADIUS, GAP = 9.0, 0.2, 1.7, 0.25
BAND = (1.5, 1.63)


def add_drop_ring():
    core, air = qmem.Material(eps=EPS), qmem.Material(eps=1)
    guide, between = qmem.Layer(thickness=WIDTH, material=core), qmem.Layer(thickness=2 * (RADIUS + GAP), material=air)
    center = (0, WIDTH + GAP + RADIUS)
    ring = [
        qmem.Circle(radius=RADIUS, center=center, material=core),
        qmem.Circle(radius=RADIUS - WIDTH, center=center, material=air),
    ]
    return qmem.Problem(shapes=ring, stack=qmem.Stack(layers=[guide, between, guide]), polarization="TE")


def from_upper_guide(response_to):
    """The stack's modes are the guides' even and odd supermodes, and the upper guide's own is their sum over √2."""
    return (response_to(0) + response_to(1)) / np.sqrt(2)


def ports(expansion, wavelength):
    """Return the amplitudes that go on in the upper guide, and back in the lower one, each split by mode."""
    s = from_upper_guide(lambda guided: expansion.s_parameters(wavelength, guided, by_mode=True)[["t", "r"]])
    through = (s.t.sel(guided=0) + s.t.sel(guided=1)) / np.sqrt(2)
    drop = (s.r.sel(guided=0) - s.r.sel(guided=1)) / np.sqrt(2)
    return through, drop


def main(output_dir="figures"):
    # At the default order the mesh would shift each line by 0.2% of its width, and qmem would warn.
    sim = qmem.Simulation(add_drop_ring(), band=BAND, resolution=qmem.Resolution(order=5))
    print(f"Effective indices at 1.55 um: {sim.guided_modes(1.55).values}")
    modes = sim.modes(q_min=200).leaky.in_band
    modes = modes[modes.q > 200]
    print(modes)
    expansion = sim.expansion(modes)

    # Each line is a pair of standing waves, which together run one way round the ring.
    lines, q = modes.wavelength.reshape(-1, 2).mean(axis=1), modes.q.reshape(-1, 2).mean(axis=1)
    across_lines = lines[:, None] * (1 + np.linspace(-4, 4, 41) / q[:, None])
    wavelength = np.unique(np.r_[np.linspace(*BAND, 61), across_lines.ravel()].clip(*BAND))
    through, drop = ports(expansion, wavelength)
    passed, dropped = (abs(amplitude.sum("mode")) ** 2 for amplitude in (through, drop))
    causes = [np.sort(np.argsort(-abs(drop.sel(wavelength=line, method="nearest").values))[:2]) for line in lines]
    for line, pair in zip(lines, causes, strict=True):
        print(f"{dropped.sel(wavelength=line, method='nearest'):.4f} is dropped at {line:.5f} um, by the modes {pair}")

    x, y = np.linspace(-2, 2, 240), np.linspace(-0.2, 2 * (WIDTH + GAP + RADIUS) + 0.2, 280)
    field = from_upper_guide(lambda guided: expansion.field(x, y, lines[0], guided=guided))

    figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained", width_ratios=(3, 2))
    left.plot(wavelength, passed, label="through")
    left.plot(wavelength, dropped, label="drop")
    for number, pair in enumerate(causes):
        share = abs(drop.isel(mode=pair).sum("mode")) ** 2
        left.plot(wavelength, share, "k:", label=None if number else "one pair of modes")
    left.set(xlabel="wavelength (µm)", ylabel="power")
    left.legend(loc="center")
    figure.colorbar(right.pcolormesh(x, y, abs(field).transpose("y", "x"), cmap="magma"), label="abs(Ez)")
    right.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal", title=f"{lines[0]:.4f} µm")
    Path(output_dir).mkdir(parents=True, exist_ok=True)
    figure.savefig(Path(output_dir) / "ring_filter.png", dpi=100)
    plt.close(figure)
    return {"lines": lines, "q": q, "causes": causes, "through": passed, "drop": dropped}


if __name__ == "__main__":
    main(*sys.argv[1:2])
