"""A simulation as a short table."""

from qmem._display import Table
from qmem._engine.engine import Engine
from qmem._specs.resolution import element_density
from qmem._specs.summary import describe_problem


def simulation_table(engine: Engine) -> Table:
    """Return what is known so far. Nothing is meshed or assembled for it."""
    setup, resolution, unit = engine.setup, engine.setup.resolution, engine.scene.unit
    rows = [
        ("problem", describe_problem(setup.problem)),
        ("band", " to ".join(f"{end:g}" for end in dict.fromkeys(setup.band)) + f" {unit}"),
        ("elements", f"order {resolution.order}, {element_density(resolution):g} a wavelength"),
        ("backend", ", ".join(map(engine.toolkit.name, ("mesher", "assembler", "eigensolver", "linear_solver")))),
    ]
    if (window := engine.setup.window) is not None:
        rows.append(("window", "x from {:g} to {:g}, y from {:g} to {:g} ".format(*window[0], *window[1]) + unit))
    mesh = "not made yet" if engine.known_mesh is None else f"{len(engine.known_mesh.mesh)} triangles"
    if "formulation" in vars(engine):
        mesh += f", {engine.unknowns} unknowns"
    return Table("Simulation", (), [*rows, ("mesh", mesh)])
