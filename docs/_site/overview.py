"""Redraw docs/overview.png, the README's picture, from panels of the gallery. Build the manual first."""

from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).parents[2]
# The title, the example, and the panel's left and right edges as fractions of the example's picture.
PANELS = [
    ("Cavity modes", "limacon_beam", 0, 0.5),
    ("Spectra, split by mode", "silicon_wire", 0.5, 1),
    ("Gratings", "grating_map", 0.335, 1),
    ("Photonic crystals", "band_diagram", 0, 0.62),
    ("Plasmonic particles", "nanorod_purcell", 0, 0.5),
    ("Metasurfaces", "metasurface", 0.69, 1),
]

figure, axes = plt.subplots(2, 3, figsize=(13, 7.2), layout="constrained")
for ax, (title, name, left, right) in zip(axes.flat, PANELS, strict=True):
    picture = plt.imread(max(ROOT.glob(f"build/gallery/*/{name}.png"), key=lambda path: path.stat().st_mtime))
    width = picture.shape[1]
    ax.imshow(picture[:, round(left * width) : round(right * width)], interpolation="lanczos")
    ax.set_title(title, fontsize=15, fontweight="bold")
    ax.set_anchor("N")
    ax.set_axis_off()
figure.savefig(ROOT / "docs" / "overview.png", dpi=100)
Image.open(ROOT / "docs" / "overview.png").convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(
    ROOT / "docs" / "overview.png", optimize=True
)
