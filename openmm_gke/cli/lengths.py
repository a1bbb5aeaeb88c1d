"""The length of a run and the spacing of its frames, in steps."""

from typing import Any

from . import values
from .messages import flag

# A DCD file counts its frames, and the steps between them, in 32 bits.
MOST = {"steps": 10**12, "interval": 10**9, "frames": 10**9, "substeps": 10**5}


def in_steps(settings: dict[str, Any], step_size: float) -> dict[str, Any]:
    """Turn each time into the nearest number of steps."""
    counts = {}
    for name, value in settings.items():
        if isinstance(value, values.Duration):
            counts[name] = round(value.picoseconds / step_size)
            if not 1 <= counts[name] <= MOST[name]:
                raise ValueError(
                    f"{'--time' if name == 'steps' else flag(name)} {value.picoseconds:g} ps must be 1 to "
                    f"{MOST[name]:.0e} steps, and a step is {step_size:g} ps"
                )
    return settings | counts


def check_frames(settings: dict[str, Any]) -> None:
    if settings["interval"] > settings["steps"]:
        raise ValueError("--interval is longer than the run, so no frame would be written")
    if settings["steps"] // settings["interval"] > MOST["frames"]:
        raise ValueError(f"the run would write more than {MOST['frames']:.0e} frames; it needs a larger --interval")
