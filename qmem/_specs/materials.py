"""Materials: what ε and μ may be, and perfect conductors."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, SerializationInfo, StrictBool, model_validator

from qmem._arrays import Array
from qmem._errors import ArgumentError, quoted, warn
from qmem._specs.base import Spec
from qmem._specs.drude_lorentz import DrudeLorentz
from qmem._specs.numbers import complex_to_json, to_complex
from qmem._specs.tabulated import Tabulated

ENTRIES = ("xx", "yy", "zz", "xy", "yx")
TILTED = ("xz", "zx", "yz", "zy")  # the entries that only a problem on tetrahedra may have
_ROUNDING = 1e-13  # of a tensor's size: less gain is none
GAIN = (
    "{what} has gain. qmem takes time as exp(-iωt), where loss is a positive imaginary part: conjugate values "
    "that come from an exp(+iωt) source. If the gain is meant, pass gain=True to the Material."
)

# While a profile's function runs, it may put arrays into a Tensor.
_sampling_profile: ContextVar[bool] = ContextVar("sampling_profile", default=False)


def _number_or(*names: str) -> PlainValidator:
    """Return a validator of a number or one of the named specs, which a mapping selects by its "type"."""

    def validate(value: Any) -> Any:
        kinds = {name: _KINDS[name] for name in names}
        if isinstance(value, tuple(kinds.values())) or (isinstance(value, np.ndarray) and _sampling_profile.get()):
            return value
        if isinstance(value, Mapping) and str(value.get("type")) in kinds:
            return kinds[value["type"]].model_validate(value)
        if isinstance(value, Mapping | Spec) or callable(value):
            raise ValueError(f"must be a number or one of {', '.join(names)}, not {quoted(value)}")
        return to_complex(value)

    return PlainValidator(validate)


def _dump(value: Any, info: SerializationInfo) -> Any:
    if isinstance(value, Spec):
        return value.model_dump(mode=info.mode)
    return complex_to_json(value) if info.mode_is_json() else value


class Profile(Spec):
    """A graded ε or μ.

    `function` maps arrays x, y to an array of their shape, or to the entries of a tensor: a `Tensor`, or a dict with
    the same keys. On a grating it is asked at the shape's own position, also for a part that wraps round the cell.
    """

    type: Literal["Profile"] = "Profile"
    function: Callable[[Any, Any], Any]

    def _entries(self, x: Array, y: Array) -> dict[str, Array]:
        """Return the five entries at the points."""
        token = _sampling_profile.set(True)
        try:
            value = self.function(x.copy(), y.copy())
        except Exception as error:
            raise ArgumentError(f"A Profile's function must take arrays x and y, but it raised {error!r}.") from error
        finally:
            _sampling_profile.reset(token)
        if isinstance(value, Tensor):
            value = {key: entry for key, entry in entries(value).items() if key in ENTRIES or np.any(entry)}
        elif isinstance(value, tuple) and len(value) in (3, 5):
            value = dict(zip(ENTRIES, value, strict=False))
        elif not isinstance(value, Mapping):
            value = dict.fromkeys(ENTRIES[:3], value)
        if not set(ENTRIES[:3]) <= set(value) <= set(ENTRIES):
            raise ArgumentError(f"A Profile's tensor needs xx, yy and zz, and may have xy and yx, not {list(value)}.")
        try:
            sampled = {key: np.broadcast_to(np.asarray(value.get(key, 0), dtype=complex), x.shape) for key in ENTRIES}
        except (TypeError, ValueError) as error:
            raise ArgumentError(
                f"A Profile's function must return numbers in the shape of x, {x.shape}: {error}"
            ) from error
        bad = ~np.isfinite(sum(sampled.values()))
        if bad.any():
            raise ArgumentError(f"A Profile's function must be finite, but is not at ({x[bad][0]:g}, {y[bad][0]:g}).")
        return sampled


Entry = Annotated[
    complex | Profile | DrudeLorentz | Tabulated,
    _number_or("Profile", "DrudeLorentz", "Tabulated"),
    PlainSerializer(_dump),
]


class Tensor(Spec):
    """An anisotropic ε or μ: [[xx, xy, xz], [yx, yy, yz], [zx, zy, zz]].

    Only the solids of a `Problem3D` may have the entries that couple z to x and y.
    """

    type: Literal["Tensor"] = "Tensor"
    xx: Entry
    yy: Entry
    zz: Entry
    xy: Entry = 0
    yx: Entry = 0
    xz: Entry = 0
    zx: Entry = 0
    yz: Entry = 0
    zy: Entry = 0

    @model_validator(mode="after")
    def _check(self) -> Self:
        in_plane = (self.xx, self.yy, self.xy, self.yx)
        if any(isinstance(entry, Profile) for entry in in_plane) and any(map(is_dispersive, in_plane)):
            raise ValueError("the in-plane entries may be graded or dispersive, but not both")
        return self


_KINDS: dict[str, type[Spec]] = {kind.__name__: kind for kind in (Tensor, Profile, DrudeLorentz, Tabulated)}
Property = Annotated[complex | Tensor | Profile | DrudeLorentz | Tabulated, _number_or(*_KINDS), PlainSerializer(_dump)]


def entries(value: Any) -> dict[str, Any]:
    """Return the nine entries of a tensor, or of a scalar taken as one."""
    if isinstance(value, Tensor):
        return {key: getattr(value, key) for key in ENTRIES + TILTED}
    return {key: value if key[0] == key[1] else 0j for key in ENTRIES + TILTED}


def is_tilted(material: "Material | Conductor") -> bool:
    """Return whether a tensor couples z to x or y."""
    values = () if isinstance(material, Conductor) else (material.eps, material.mu)
    return any(entries(value)[key] != 0 for value in values for key in TILTED)


def is_dispersive(value: Any) -> bool:
    return isinstance(value, DrudeLorentz | Tabulated)


def value_at(entry: DrudeLorentz | Tabulated, omega: Array) -> Array:
    """Return a dispersive ε or μ at angular frequencies, in rad/s."""
    return entry._at(omega)


def profile_entries(profile: Profile, x: Array, y: Array) -> dict[str, Array]:
    """Return the five entries of a graded ε or μ at points."""
    return profile._entries(x, y)


def amplifies(tensor: Mapping[str, Any]) -> bool:
    """Return whether the anti-Hermitian part of a tensor of numbers or arrays has a negative eigenvalue."""
    if any(np.any(tensor.get(key, 0)) for key in TILTED):
        matrix = np.array([[tensor[row + column] for column in "xyz"] for row in "xyz"])
        return bool(np.linalg.eigvalsh((matrix - matrix.conj().T) / 2j)[0] < -_ROUNDING * np.abs(matrix).sum())
    xx, yy, zz, xy, yx = (np.asarray(tensor[key], dtype=complex) for key in ENTRIES)
    lowest = (xx.imag + yy.imag - np.hypot(xx.imag - yy.imag, np.abs(xy - yx.conj()))) / 2
    return bool(np.any(np.minimum(lowest, zz.imag) < -_ROUNDING * (np.abs(xx) + np.abs(yy) + np.abs(zz))))


class Material(Spec):
    """A medium with relative permittivity `eps` and permeability `mu`.

    Each is a number, `Tensor`, `Profile`, `DrudeLorentz` or `Tabulated`. Loss is a positive imaginary part.
    `gain=True` says that a negative one is meant.
    """

    type: Literal["Material"] = "Material"
    eps: Property = 1
    mu: Property = 1
    gain: StrictBool = False

    @classmethod
    def from_index(cls, n: complex, *, gain: bool = False) -> Self:
        """Return the non-magnetic material of refractive index n, complex if it absorbs."""
        index = _Index(n=n).n
        return cls(eps=index * index, gain=gain)

    def model_post_init(self, context: Any) -> None:
        for name in ("eps", "mu"):
            tensor = entries(getattr(self, name))
            xx, yy, zz, xy, yx = (tensor[key] for key in ENTRIES)
            constant = all(isinstance(entry, complex) for entry in (xx, yy, xy, yx))
            if zz in (0, DrudeLorentz(eps_inf=0)) or (constant and xx * yy == xy * yx):
                raise ValueError(f"{name} must not be zero or singular, since the wave equation divides by it")
        if not self.gain and self._has_gain():
            warn(GAIN.format(what=f"The material with eps={_brief(self.eps)}, mu={_brief(self.mu)}"))

    def _entries(self) -> list[Any]:
        return [*entries(self.eps).values(), *entries(self.mu).values()]

    def _has_gain(self) -> bool:
        """Return whether there is gain that shows without a band or a position."""
        for tensor in (entries(self.eps), entries(self.mu)):
            if any(is_dispersive(tensor[key]) and tensor[key]._has_gain() for key in ENTRIES[:3]):
                return True
            known = {key: entry if isinstance(entry, complex) else 0j for key, entry in tensor.items()}
            if not all(isinstance(tensor[key], complex) for key in ("xx", "yy", "xy", "yx")):
                known.update(xy=0j, yx=0j)  # the entries that vary may make up for these
            if not all(isinstance(entry, complex) for entry in tensor.values()):
                known.update(dict.fromkeys(TILTED, 0j))
            if amplifies(known):
                return True
        return False


def is_graded(material: Material) -> bool:
    return any(isinstance(entry, Profile) for entry in material._entries())


def has_gain(material: Material) -> bool:
    """Return whether gain is declared, or shows without a band or a position."""
    return material.gain or material._has_gain()


class _Index(Spec):
    n: Annotated[complex, PlainValidator(to_complex)]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.n.real < 0:
            raise ValueError(f"n must not have a negative real part, as {self.n} has: give such a medium's eps and mu")
        return self


def _brief(value: Any) -> str:
    return str(complex_to_json(value)) if isinstance(value, complex) else type(value).__name__


class Conductor(Spec):
    """A perfect conductor. The two that exist are `qmem.PEC` and `qmem.PMC`."""

    type: Literal["PEC", "PMC"]

    def __repr__(self) -> str:
        return self.type

    __str__ = __repr__


def _medium(value: Any) -> "Material | Conductor":
    if isinstance(value, Material | Conductor):
        return value
    if isinstance(value, Mapping):
        return (Conductor if value.get("type") in ("PEC", "PMC") else Material).model_validate(value)
    raise ValueError(f"must be a Material, such as Material(eps=2.25), or PEC or PMC, not {quoted(value)}")


Medium = Annotated[Material | Conductor, PlainValidator(_medium), PlainSerializer(_dump)]

PEC = Conductor(type="PEC")
PMC = Conductor(type="PMC")
VACUUM = Material()
