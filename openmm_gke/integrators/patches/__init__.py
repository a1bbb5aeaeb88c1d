"""Every patch of OpenMM. `tests/integrators/test_patches.py` shows why each is needed, and fails if OpenMM changes.

OpenMM tells an integrator neither which Context it runs in, nor when its state is replaced, nor when the script will
next look. The methods below are wrapped for the whole process, since OpenMM creates or calls their objects itself. For
any integrator but this library's, each does what it did.

Two subclasses override OpenMM's methods for this library's own objects alone: `contexts.WatchedContext`, and
`_GromacsTopFile` in `systems/files/sources.py`, which refuses the sections that OpenMM's reader would skip.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import openmm.app

from . import contexts, joined_chunks, light_states


def _wrap(path: str, replacement: Callable[..., Any], names_in_it: tuple[str, ...] = ()) -> bool:
    """Have `replacement(original, self, ...)` called instead. Return False if that method is gone or has changed."""
    *owners, name = path.split(".")
    try:
        owner = functools.reduce(getattr, owners, openmm)
        original = getattr(owner, name)
        names = inspect.unwrap(original).__code__.co_names
    except AttributeError:
        return False
    theirs, ours = inspect.getfullargspec(inspect.unwrap(original)), inspect.getfullargspec(replacement)
    if is_known := bool(theirs.varargs or theirs.args[1:] == ours.args[2:]) and set(names_in_it) <= set(names):
        setattr(owner, name, functools.wraps(original)(lambda *args, **named: replacement(original, *args, **named)))
    return is_known


_FOR_EXACTNESS = {
    "Context.__init__": _wrap("Context.__init__", contexts.create),
    **{f"Context.{name}": hasattr(openmm.Context, name) for name in vars(contexts.WatchedContext) if name[0] != "_"},
    **{
        path: _wrap(path, contexts.set_integration_groups)
        for path in ("CustomIntegrator.setIntegrationForceGroups", "CompoundIntegrator.setIntegrationForceGroups")
    },
}
# These only save time.
_wrap("app.Simulation._simulate", joined_chunks.simulate, ("currentStep", "integrator", "step", "reporters"))
_wrap("app.ReplicaExchangeSampler.simulateReplica", light_states.simulate_replica, ("context", "getState"))


def check_patches() -> None:
    """Refuse to run if a patch that exactness needs could not be made."""
    if missing := [path for path, is_made in _FOR_EXACTNESS.items() if not is_made]:
        raise RuntimeError(
            f"OpenMM {openmm.__version__} has changed or removed {', '.join(missing)}, which these integrators must "
            "watch to be exact; upgrade openmm-gke, or install OpenMM 8.6"
        )
