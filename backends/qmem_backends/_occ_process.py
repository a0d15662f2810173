"""Netgen's tetrahedra, made in a process of their own, since OpenCascade and Netgen can stall or crash."""

import os
import pickle
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from qmem.protocols import SolidLayout, SolidMesh

_EXTENT = 20.0  # of the hull, in the units that OpenCascade's tolerances are made for
_SECONDS, _SECONDS_PER_BODY = 120.0, 2.0  # for one try
_SHRINKINGS = (1.0, 0.9, 0.8, 0.65)  # of all sizes. Where the front does not close, it mostly does on another mesh.


def mesh_in_process(layout: SolidLayout) -> SolidMesh:
    scale = _EXTENT / np.ptp(layout.hull.bounds, axis=0).max()
    limit = _SECONDS + _SECONDS_PER_BODY * len(layout.bodies)
    with TemporaryDirectory() as folder:
        source, target = Path(folder, "layout"), Path(folder, "mesh")
        for shrinking in _SHRINKINGS:
            source.write_bytes(pickle.dumps(_scaled(layout, scale, shrinking)))
            command = [sys.executable, "-P", "-m", "qmem_backends._occ_worker", str(source), str(target)]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, map(str, sys.path)))}
            try:
                done = subprocess.run(command, capture_output=True, timeout=limit, cwd=folder, env=environment)
            except subprocess.TimeoutExpired:
                raise RuntimeError(f"Netgen was stopped after {limit:.0f} s") from None
            if target.exists():
                fields = pickle.loads(target.read_bytes())
                return SolidMesh(**fields | {name: fields[name] / scale for name in ("points", "nodes")})
    last_words = done.stderr.decode(errors="replace").strip().splitlines()[-1:]
    raise RuntimeError(last_words[0] if last_words else f"Netgen ended with the code {done.returncode}")


def _scaled(layout: SolidLayout, scale: float, shrinking: float) -> dict[str, Any]:
    fields = asdict(layout)
    for body in (fields["hull"], *fields["bodies"]):
        body.update({name: scale * np.array(body[name]) for name in ("lengths", "shift", "bounds")})
        body.update(size=scale * shrinking * body["size"], points=scale * body["points"] if body["curve"] else None)
    return fields | {
        "levels": scale * np.array(layout.levels),
        "sizes": scale * shrinking * np.array(layout.sizes),
        "spots": scale * layout.spots * (1, 1, 1, shrinking),
        "periods": scale * layout.periods,
        "grading": layout.grading * shrinking**2,
        "per_radius": layout.per_radius / shrinking,
    }
