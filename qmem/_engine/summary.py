"""A simulation as a short table."""

from qmem._display import Table
from qmem._engine.engine import Engine
from qmem._engine.solid_engine import SolidEngine
from qmem._geometry.solid.budget import Cost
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
        names = "rz" if engine.scene.is_revolved else "xyz"
        spans = (f"{name} from {low:g} to {high:g}" for name, (low, high) in zip(names, window, strict=False))
        rows.append(("window", f"{', '.join(spans)} {unit}"))
    return Table("Simulation", (), [*rows, ("mesh", _mesh(engine))])


def _mesh(engine: Engine) -> str:
    if isinstance(engine, SolidEngine):
        for _, built in engine.built.values():
            cost = Cost.of(len(built), engine.setup.resolution.order)
            return f"{len(built)} tetrahedra: {cost}, in {cost.bytes / 1e9:.2g} GB"
        return f"not made yet: {(cost := engine.estimate())}, in {cost.bytes / 1e9:.2g} GB"
    mesh = "not made yet" if engine.known_mesh is None else f"{len(engine.known_mesh.mesh)} triangles"
    return mesh + f", {engine.unknowns} unknowns" if "formulation" in vars(engine) else mesh
