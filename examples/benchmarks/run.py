"""Time qmem against its baselines: python examples/benchmarks/run.py [job ...]"""

import argparse
import os

import jobs
import numpy as np
from measuring import timed
from published import published, sharing
from revolved import meep, nanorod
from solids import discs, dolmen, large
from structures import BAND, TRIANGLE
from symmetry import band_path, mirrors

import qmem

JOBS = {"published": published, "sharing": sharing, "mirrors": mirrors, "bands": band_path}
JOBS |= {"nanorod": nanorod, "meep": meep, "dolmen": dolmen, "discs": discs, "large": large} | jobs.JOBS


def product_rate():
    """Return the real operations a second of a large complex matrix product."""
    matrix = np.random.default_rng(0).random((1500, 1500)) * (1 + 1j)
    return 8 * len(matrix) ** 3 / timed(lambda: matrix @ matrix, 3)[1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    names = parser.parse_args().jobs or list(JOBS)
    if unknown := set(names) - set(JOBS):
        parser.error(f"no job is named {', '.join(sorted(unknown))}")
    for backend in ("ngsolve", "skfem"):  # load the libraries before any clock runs
        qmem.Simulation(TRIANGLE, BAND, backend).direct.cross_sections(10)
    rate = product_rate()
    print(f"{os.cpu_count()} cores; complex matrix products at {rate / 1e9:.0f} Gflop/s\n")
    print("| Job | qmem (s) | Baseline (s) | Ratio | Arithmetic (s) | Check |\n|---|---|---|---|---|---|")
    for name in names:
        for row in JOBS[name]():
            ratio = row.baseline / row.seconds
            verdict = f"{1 / ratio:.0f} direct solves" if name == "published" else f"{ratio:.3g}×"
            times = f"{row.seconds:.3g} | {row.baseline:.3g} | {verdict}" if row.baseline else f"{row.seconds:.3g} | |"
            limit = f"{row.operations / rate:.2g}" if row.operations else ""
            print(f"| {row.job} | {times} | {limit} | {row.note} |", flush=True)


if __name__ == "__main__":
    main()
