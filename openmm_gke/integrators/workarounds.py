"""Everything that reaches outside the integrator. `tests/integrators/test_workarounds.py` fails if OpenMM changes.

OpenMM tells an integrator neither which Context it runs in, nor when its state is replaced, nor when the script will
next look. So importing this module wraps a few methods of OpenMM's classes. For any integrator but this library's,
each does what it did.
"""

import functools
import gc
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

import openmm
from openmm import app

from .binding import Binding, GivenSystem
from .description import is_ours
from .joined_chunks import JoinedChunks
from .light_states import LightStates

_bindings: weakref.WeakKeyDictionary[openmm.Context, list[Binding]] = weakref.WeakKeyDictionary()
_light_states: weakref.WeakKeyDictionary[openmm.Context, LightStates] = weakref.WeakKeyDictionary()


def _is_same(first: Any, second: Any) -> bool:
    """Return whether both wrap one C++ object. Getters return a new Python object each time."""
    return second is not None and bool(first.this == second.this)


def _members(integrator: openmm.Integrator) -> list[openmm.Integrator]:
    if isinstance(integrator, openmm.CompoundIntegrator):
        return [integrator.getIntegrator(index) for index in range(integrator.getNumIntegrators())]
    return [integrator]


def _bindings_in(context: openmm.Context) -> list[Binding]:
    """Return a Context's bindings. It gets them when it is created or, if that was before this import, now."""
    if context not in _bindings:
        # An inner Context, as of a CustomCVForce, has no integrator in Python. Nor has one whose constructor failed.
        members = _members(context.getIntegrator()) if hasattr(context, "_integrator") else []
        _bindings[context] = [Binding(context, one, _given(context, one)) for one in members if is_ours(one)]
    return _bindings[context]


def _given(context: openmm.Context, integrator: openmm.Integrator) -> GivenSystem | None:
    given: GivenSystem | None = getattr(integrator, "_given", None)
    return given if given and _is_same(context.getSystem(), given.system) else None


def binding_of(integrator: openmm.Integrator) -> Binding | None:
    """Return the link to the Context that runs `integrator`, by itself or in a CompoundIntegrator."""

    def among_known() -> Binding | None:
        found = (binding for bindings in list(_bindings.values()) for binding in bindings)
        return next((binding for binding in found if _is_same(integrator, binding.integrator)), None)

    if (binding := among_known()) or getattr(integrator, "_given", None):  # then it was built after this import
        return binding
    _find_earlier_contexts()
    return among_known()


@functools.cache
def _find_earlier_contexts() -> None:
    """Register the Contexts from before this import, which only the garbage collector knows."""
    for holder in gc.get_objects():
        if issubclass(type(holder), openmm.Context):
            _bindings_in(holder)


def current_binding(context: openmm.Context) -> Binding | None:
    """Return the binding of the integrator that steps `context` now, if that is one of ours."""
    outer = context.getIntegrator()
    current = (
        outer.getIntegrator(outer.getCurrentIntegrator()) if isinstance(outer, openmm.CompoundIntegrator) else outer
    )
    return next((binding for binding in _bindings_in(context) if _is_same(current, binding.integrator)), None)


def _wrap(name: str) -> Callable[[Callable[..., None]], None]:
    """Call `replacement(context, original, ...)` instead, for a Context that holds one of our integrators."""
    original = getattr(openmm.Context, name)

    def install(replacement: Callable[..., None]) -> None:
        @functools.wraps(original)
        def method(self: openmm.Context, *args: Any, **kwargs: Any) -> None:
            if _bindings_in(self):
                replacement(self, functools.partial(original, self), *args, **kwargs)
            else:
                original(self, *args, **kwargs)

        setattr(openmm.Context, name, method)

    return install


def _watch_new_contexts() -> None:
    """Bind each new Context to its integrators, which have no link to it."""
    original = openmm.Context.__init__

    @functools.wraps(original)
    def __init__(self: openmm.Context, *args: Any) -> None:
        original(self, *args)
        for binding in _bindings_in(self):
            binding.check_new_context()

    openmm.Context.__init__ = __init__


@_wrap("reinitialize")
def _reinitialize(context: openmm.Context, original: Callable[..., None], *args: Any, **kwargs: Any) -> None:
    """Check the System again, since this is when an edit of it takes effect."""
    for binding in _bindings[context]:
        binding.forget_system()
        binding.check_groups()
        binding.adapt_to_precision()
    original(*args, **kwargs)


@_wrap("loadCheckpoint")
def _load_checkpoint(context: openmm.Context, original: Callable[..., None], checkpoint: bytes) -> None:
    """Guard the settings. A checkpoint overwrites every variable by position, whichever integrator wrote it."""
    _load(context, lambda: original(checkpoint), has_velocities=True, has_variables=True)


@_wrap("setState")
def _set_state(context: openmm.Context, original: Callable[..., None], state: openmm.State) -> None:
    """Guard the settings, and accept the State of another kind of integrator, which OpenMM would refuse."""
    types = state.getDataTypes()
    has_velocities, has_variables = (bool(types & part) for part in (state.Velocities, state.IntegratorParameters))
    try:
        _load(context, lambda: original(state), has_velocities, has_variables)
    except openmm.OpenMMException:
        if not has_variables:
            raise
        root = ElementTree.fromstring(openmm.XmlSerializer.serialize(state))
        for section in root.findall("IntegratorParameters"):
            root.remove(section)
        original(openmm.XmlSerializer.deserialize(ElementTree.tostring(root, encoding="unicode")))


def _load(context: openmm.Context, load: Callable[[], None], has_velocities: bool, has_variables: bool) -> None:
    with ExitStack() as stack:
        for binding in _bindings[context]:
            stack.enter_context(binding.loading(has_velocities, has_variables))
        load()


@_wrap("setVelocities")
def _set_velocities(context: openmm.Context, original: Callable[..., None], velocities: Any) -> None:
    """Have them looked at. They may be Gaussian, which is the wrong law for any other kinetic energy."""
    original(velocities)
    for binding in _bindings[context]:
        binding.velocities.note_replaced()


@_wrap("setVelocitiesToTemperature")
def _set_velocities_to_temperature(context: openmm.Context, original: Callable[..., None], *args: Any) -> None:
    """Redraw those for which OpenMM's Gaussian is the wrong law."""
    original(*args)
    if binding := current_binding(context):
        binding.correct_gaussian_velocities(temperature=args[0])


@_wrap("setPeriodicBoxVectors")
def _set_box(context: openmm.Context, original: Callable[..., None], *args: Any, **kwargs: Any) -> None:
    """Discard OpenMM's forces. They outlast a change of the box, but not setVelocities."""
    original(*args, **kwargs)
    context.setVelocities(context.getState(velocities=True).getVelocities(asNumpy=True))


def _watch_force_groups(kind: type[openmm.Integrator]) -> None:
    """Reinitialize when the integrated groups change, since a program reads them only at its first use."""
    original = kind.setIntegrationForceGroups

    @functools.wraps(original)
    def setIntegrationForceGroups(self: openmm.Integrator, groups: int | set[int]) -> None:
        ours = list(filter(is_ours, _members(self)))
        before = [member.getIntegrationForceGroups() for member in ours]
        original(self, groups)
        if before != [member.getIntegrationForceGroups() for member in ours] and (binding := binding_of(ours[0])):
            binding.context.reinitialize(preserveState=True)

    kind.setIntegrationForceGroups = setIntegrationForceGroups


def _join_chunks() -> None:
    """Hand over all steps up to a report at once. Simulation passes ten at a time, and each call ends a trajectory."""
    original = app.Simulation._simulate

    @functools.wraps(original)
    def _simulate(self: app.Simulation, endStep: int | None = None, endTime: datetime | None = None) -> None:
        has_trajectories = hasattr(self.integrator, "getInterval") and is_ours(self.integrator)
        original(JoinedChunks(self, endTime is not None) if has_trajectories else self, endStep, endTime)

    app.Simulation._simulate = _simulate


def _lighten_replica_states() -> None:
    """Leave the per-DOF variables out of the State that ReplicaExchangeSampler takes after each replica's run."""
    original = app.ReplicaExchangeSampler.simulateReplica

    @functools.wraps(original)
    def simulateReplica(self: app.ReplicaExchangeSampler, *args: Any, **kwargs: Any) -> None:
        context, integrator = self.simulation.context, self.simulation.integrator
        if not is_ours(integrator):
            original(self, *args, **kwargs)
            return
        if not (context in _light_states and _light_states[context].fits(context)):
            _light_states[context] = LightStates(context, integrator)

        def get_state(*args: Any, **wanted: Any) -> openmm.State:
            is_for_a_replica = wanted.pop("integratorParameters", False)
            state = openmm.Context.getState(context, *args, **wanted)
            return _light_states[context].with_globals(state) if is_for_a_replica else state

        context.getState = get_state
        try:
            original(self, *args, **kwargs)
        finally:
            del context.getState

    app.ReplicaExchangeSampler.simulateReplica = simulateReplica


_join_chunks()
_lighten_replica_states()
_watch_new_contexts()
_watch_force_groups(openmm.CustomIntegrator)
_watch_force_groups(openmm.CompoundIntegrator)
