"""A simulation as a short table."""

from typing import TYPE_CHECKING

from qmem._display import Table
from qmem._specs.resolution import element_density
from qmem._specs.summary import describe_problem

if TYPE_CHECKING:
    from qmem._api.simulation import Simulation


def simulation_table(simulation: "Simulation") -> Table:
    """Return what is known so far. Nothing is meshed or assembled for it."""
    engine, resolution, unit = simulation._engine, simulation.resolution, simulation.problem.unit
    rows = [
        ("problem", describe_problem(simulation.problem)),
        ("band", " to ".join(f"{end:g}" for end in dict.fromkeys(simulation.band)) + f" {unit}"),
        ("elements", f"order {resolution.order}, {element_density(resolution):g} a wavelength"),
        ("backend", ", ".join(map(engine.toolkit.name, ("mesher", "assembler", "eigensolver", "linear_solver")))),
    ]
    if (window := engine.setup.window) is not None:
        rows.append(("window", "x from {:g} to {:g}, y from {:g} to {:g} ".format(*window[0], *window[1]) + unit))
    mesh = "not made yet" if engine.known_mesh is None else f"{len(engine.known_mesh.mesh)} triangles"
    if "operator" in vars(engine):
        mesh += f", {simulation.n_dofs} unknowns"
    return Table("Simulation", (), [*rows, ("mesh", mesh)])
