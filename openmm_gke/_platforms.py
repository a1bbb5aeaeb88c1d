"""Choosing an OpenMM platform."""

import openmm

from ._arguments import one_of

PLATFORMS = ("Reference", "CPU", "OpenCL", "CUDA", "HIP")
PRECISIONS = ("single", "mixed", "double")
CPU_PRECISION = {"Reference": "double", "CPU": "mixed"}

# Below these sizes, starting threads or kernels costs more than they save.
_SMALLEST_FOR_CPU = 30
_SMALLEST_FOR_THREADS = 500
_SMALLEST_FOR_GPU = 500


def choose_platform(
    n_particles: int,
    name: str | openmm.Platform | None = None,
    precision: str | None = None,
    threads: int | None = None,
) -> tuple[openmm.Platform, dict[str, str]]:
    """Return the platform called `name`, or else the fastest that suits, with its properties."""
    if precision is not None:
        one_of("precision", precision, PRECISIONS)
    name = _fastest(n_particles, precision) if name is None else _spelled(name)
    if name not in _installed():
        raise ValueError(f"the platform {name} is not available here; choose one of {', '.join(_installed())}")
    if name not in CPU_PRECISION:
        return openmm.Platform.getPlatform(name), {"Precision": precision or "mixed"}
    if precision not in (None, CPU_PRECISION[name]):
        raise ValueError(f"the {name} platform has {CPU_PRECISION[name]} precision only, not {precision}")
    threads = threads or (1 if n_particles < _SMALLEST_FOR_THREADS else None)
    return openmm.Platform.getPlatform(name), {"Threads": str(threads)} if name == "CPU" and threads else {}


def platform_name(platform: str | openmm.Platform) -> str:
    return platform.getName() if isinstance(platform, openmm.Platform) else platform


def _spelled(platform: str | openmm.Platform) -> str:
    name = platform_name(platform)
    return one_of("platform", {known.lower(): known for known in PLATFORMS}.get(str(name).lower(), name), PLATFORMS)


def _installed() -> list[str]:
    return [openmm.Platform.getPlatform(i).getName() for i in range(openmm.Platform.getNumPlatforms())]


def _fastest(n_particles: int, precision: str | None) -> str:
    if n_particles >= _SMALLEST_FOR_GPU or precision == "single":
        for name in ("CUDA", "HIP", "OpenCL"):
            if name in _installed() and (precision == "single" or _has_gpu(name)):
                return name
    if precision == "single":
        raise ValueError("single precision needs OpenCL, CUDA or HIP, and none is available; leave precision out")
    return "Reference" if precision == "double" or (n_particles < _SMALLEST_FOR_CPU and not precision) else "CPU"


def _has_gpu(name: str) -> bool:
    try:
        devices = openmm.Platform.getPlatform(name).getDevices()
    except openmm.OpenMMException:
        return False
    # OpenCL on a CPU is slower than the CPU platform.
    labels = [" ".join(dict(device).values()).lower() for device in devices]
    return any("cpu" not in label and "portable computing" not in label for label in labels)
