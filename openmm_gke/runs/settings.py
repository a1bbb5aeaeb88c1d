"""What a command simulates, and how. The names are the keys of a run folder's settings.json, and so a format."""

import json
import math
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import openmm

from .._arguments import without_units
from .._files import write_atomically
from .._run_files import FOLDER_FORMAT, SETTINGS
from ..systems import reduced_temperature
from ..systems.small_molecules.reading import is_a_file, is_smiles
from .catalogue import BUILTINS

# A DCD file counts its frames, and the steps between them, in 32 bits.
MOST = {"steps": 10**12, "interval": 10**9, "frames": 10**9, "substeps": 10**5}
FILE_OPTIONS = (
    "coordinates", "forcefield", "system_xml", "parameters", "include_dir", "box", "periodic", "constraints", "cutoff",
    "switch_distance", "ewald_tolerance", "hydrogen_mass", "implicit_solvent",
)  # fmt: skip
_OPTIONS = (*dict.fromkeys(name for builtin in BUILTINS.values() for name in builtin.options), *FILE_OPTIONS)
_INHERITED = ("temperature", "friction", "sigma", "epsilon", "mass", "w")
_NUMBERS = ("steps", "interval", "substeps", "step_size", "temperature", "friction", "seed")
_REQUIRED = dict.fromkeys(_NUMBERS, int | float) | dict.fromkeys(("system", "integrator", "kinetic", "platform"), str)


class Duration(NamedTuple):
    """A time that is given in the place of a number of steps."""

    picoseconds: float


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Units are OpenMM's. `life.run` fills in each of its own settings that is still 0 or empty."""

    system: str
    """The name of a built-in system, a file, or an earlier run."""
    origin: str | None = None
    """The `system` of the first of the runs that this one continues."""
    options: dict[str, Any] = field(default_factory=dict)
    """The arguments of the built-in system's builder, or of `systems.load`."""
    temperature: float = 0
    beta: float | None = None
    friction: float = 1.0
    pressure: float | str | None = None
    prepare: bool | None = None
    minimize: bool | None = None
    seed: int = 0
    platform: str = ""
    precision: str | None = None
    integrator: str = ""
    kinetic: str = "quadratic"
    splitting: str = "FHF"
    momentum_update: str = "auto"
    substeps: int = 1
    jumps: bool | None = None
    step_size: float = 0
    steps: int = 10_000
    interval: int = 0
    default_interval: bool | None = None
    """Whether the interval was not the user's choice."""

    @classmethod
    def of_system(cls, requested: dict[str, Any]) -> "Settings":
        """Return the system and the bath that are `requested`, with their defaults. An earlier run gives its own."""
        name, builtin = requested["system"], BUILTINS.get(requested["system"])
        if not (builtin or Path(name).exists() or is_smiles(name)):
            raise ValueError(
                f"{name!r} is neither a file nor a built-in system ({', '.join(BUILTINS)}), nor a SMILES string that "
                "RDKit can read, if that is installed"
            )
        allowed = builtin.options if builtin else () if is_small_molecule(name) else FILE_OPTIONS
        for option in _OPTIONS:
            if option in requested and option not in allowed:
                raise ValueError(f"{option}= does not apply to {name}")
        values: dict[str, Any] = {"temperature": builtin.temperature if builtin else 300.0}
        if is_earlier_run(name):
            earlier = cls.read(Path(name))
            values = {key: value for key, value in earlier.flat().items() if key in _INHERITED}
            values["origin"] = earlier.first_system
        values |= {key: requested[key] for key in OF_A_SYSTEM if key in requested}
        if "beta" in values or not values["temperature"]:
            values["temperature"] = without_units(reduced_temperature(values.get("beta", 1), values.get("epsilon", 1)))
        return cls.from_flat(values)

    @classmethod
    def from_flat(cls, values: dict[str, Any]) -> "Settings":
        """Return the settings for which `flat` gives `values`."""
        own = {one.name: values[one.name] for one in fields(cls) if one.name in values.keys() - {"options"}}
        return cls(**own, options={name: value for name, value in values.items() if name not in own})

    def flat(self) -> dict[str, Any]:
        """Return them as they are stored: with the options among the others, and without those that are None."""
        return {name: value for name, value in vars(self).items() if value not in (None, self.options)} | self.options

    @classmethod
    def read(cls, folder: Path) -> "Settings":
        """Return those of the run in `folder`."""
        damaged = ValueError(f"{folder / SETTINGS} is damaged")
        try:
            stored = json.loads((folder / SETTINGS).read_bytes())
            version, values = stored["format"], dict(stored["settings"])
        except FileNotFoundError:
            raise ValueError(f"{folder} holds no run of openmm-gke: {SETTINGS} is missing") from None
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if version != FOLDER_FORMAT:
            raise ValueError(f"{folder} has format {version}, and this openmm-gke reads {FOLDER_FORMAT}; upgrade it")
        if not all(isinstance(values.get(name), kind) for name, kind in _REQUIRED.items()) or values["interval"] < 1:
            raise damaged
        return cls.from_flat(values)

    def write(self, folder: Path) -> None:
        """Store them in `folder`."""
        text = json.dumps({"format": FOLDER_FORMAT, "settings": self.flat()}, indent=2)
        write_atomically(folder / SETTINGS, text)

    def with_lengths(self, requested: dict[str, Any]) -> "Settings":
        """Return them with the steps and the interval that are `requested`. A time becomes the nearest count."""
        counts = {name: requested[name] for name in ("steps", "interval") if name in requested}
        for name, time in counts.items():
            counts[name] = round(time.picoseconds / self.step_size) if isinstance(time, Duration) else time
            if not 1 <= counts[name] <= MOST[name]:
                raise ValueError(
                    f"{'--time' if name == 'steps' else '--interval'} {time.picoseconds:g} ps must be 1 to "
                    f"{MOST[name]:.0e} steps, and a step is {self.step_size:g} ps"
                )
        return replace(self, **counts)

    def check_frames(self) -> None:
        """Refuse a run with no frame, or with more than its file can count."""
        if self.interval > self.steps:
            raise ValueError("--interval is longer than the run, so no frame would be written")
        if self.steps // self.interval > MOST["frames"]:
            raise ValueError(f"the run would write more than {MOST['frames']:.0e} frames; it needs a larger --interval")

    @property
    def first_system(self) -> str:
        """The `system` of this run, or of the first of the runs that it continues."""
        return self.origin or self.system

    @property
    def is_molecule(self) -> bool:
        """Whether it is no model system in reduced units."""
        return self.first_system not in BUILTINS or BUILTINS[self.first_system].temperature is not None

    def usual_inner_step(self, system: openmm.System) -> float:
        """Return a step that is safe with no tuning."""
        if self.first_system not in BUILTINS:
            return 0.001 if system.getNumConstraints() else 0.0005
        sigma, mass, epsilon = (self.options.get(name, 1) for name in ("sigma", "mass", "epsilon"))
        return float(BUILTINS[self.first_system].inner_step * (sigma * math.sqrt(mass / epsilon)))

    def usual_step(self, system: openmm.System) -> float:
        """Return that of LangevinMiddle, and of the integrator that tunes itself: 2 fs for a molecule."""
        return 0.002 if self.is_molecule else self.usual_inner_step(system)


OF_A_SYSTEM = ("system", *_OPTIONS, "temperature", "beta", "friction", "pressure", "prepare", "minimize")


def is_earlier_run(name: str) -> bool:
    """Return whether a system's name is that of a run folder."""
    return name not in BUILTINS and Path(name).is_dir()


def is_small_molecule(name: str) -> bool:
    """Return whether a system's name is a SMILES string, or that of a file that `small_molecule` reads."""
    if name in BUILTINS or is_earlier_run(name):
        return False
    return is_a_file(name) if Path(name).exists() else is_smiles(name)
