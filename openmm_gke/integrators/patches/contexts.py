"""Binds each Context that holds one of our integrators to it, and gives only those Contexts a subclass."""

import functools
import gc
import weakref
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from xml.etree import ElementTree

import openmm

from ..._states import velocities_of
from ..link.binding import Binding, GivenSystem
from ..link.description import is_ours

_bindings: weakref.WeakKeyDictionary[openmm.Context, list[Binding]] = weakref.WeakKeyDictionary()


class WatchedContext(openmm.Context):
    """Tells its integrators of what a script does between their steps."""

    def reinitialize(self, *args: Any, **kwargs: Any) -> None:
        """Check the System again, since this is when an edit of it takes effect."""
        for binding in _bindings[self]:
            binding.forget_system()
            binding.check_groups()
            binding.adapt_to_precision()
        super().reinitialize(*args, **kwargs)

    def loadCheckpoint(self, checkpoint: bytes) -> None:
        """Guard the settings. A checkpoint overwrites every variable by position, whichever integrator wrote it."""
        self._load(super().loadCheckpoint, checkpoint, has_velocities=True, has_variables=True)

    def setState(self, state: openmm.State) -> None:
        """Guard the settings, and accept the State of another kind of integrator, which OpenMM would refuse."""
        types = state.getDataTypes()
        has_velocities, has_variables = (bool(types & part) for part in (state.Velocities, state.IntegratorParameters))
        try:
            self._load(super().setState, state, has_velocities, has_variables)
        except openmm.OpenMMException:
            if not has_variables:
                raise
            root = ElementTree.fromstring(openmm.XmlSerializer.serialize(state))
            for section in root.findall("IntegratorParameters"):
                root.remove(section)
            super().setState(openmm.XmlSerializer.deserialize(ElementTree.tostring(root, encoding="unicode")))

    def _load(self, load: Callable[[Any], None], source: Any, has_velocities: bool, has_variables: bool) -> None:
        with ExitStack() as stack:
            is_checkpoint = not isinstance(source, openmm.State)
            for binding in _bindings[self]:
                stack.enter_context(binding.loading(has_velocities, has_variables, is_checkpoint))
            load(source)

    def setVelocities(self, velocities: Any) -> None:
        """Have them looked at. They may be Gaussian, which is the wrong law for any other kinetic energy."""
        super().setVelocities(velocities)
        for binding in _bindings[self]:
            binding.velocities.note_replaced()

    def setVelocitiesToTemperature(self, *args: Any) -> None:
        """Redraw those for which OpenMM's Gaussian is the wrong law."""
        super().setVelocitiesToTemperature(*args)
        if binding := current_binding(self):
            binding.correct_gaussian_velocities(temperature=args[0])

    def setPeriodicBoxVectors(self, *args: Any, **kwargs: Any) -> None:
        """Discard OpenMM's forces. They outlast a change of the box, but not setVelocities."""
        super().setPeriodicBoxVectors(*args, **kwargs)
        super().setVelocities(velocities_of(self))


def create(original: Callable[..., None], context: openmm.Context, *args: Any) -> None:
    """Bind a new Context to its integrators, which have no link to it."""
    original(context, *args)
    for binding in _bindings_in(context):
        binding.check_new_context()


def set_integration_groups(original: Callable[..., None], integrator: openmm.Integrator, groups: Any) -> None:
    """Reinitialize when the integrated groups change, since a program reads them only at its first use."""
    ours = list(filter(is_ours, _members(integrator)))
    before = [member.getIntegrationForceGroups() for member in ours]
    original(integrator, groups)
    if before != [member.getIntegrationForceGroups() for member in ours] and (binding := binding_of(ours[0])):
        binding.context.reinitialize(preserveState=True)


def _is_same(first: Any, second: Any) -> bool:
    """Return whether both wrap one C++ object. Getters return a new Python object each time."""
    return second is not None and bool(first.this == second.this)


def _members(integrator: openmm.Integrator) -> list[openmm.Integrator]:
    if isinstance(integrator, openmm.CompoundIntegrator):
        return [integrator.getIntegrator(index) for index in range(integrator.getNumIntegrators())]
    return [integrator]


def _bindings_in(context: openmm.Context) -> list[Binding]:
    """Return a Context's bindings. It gets them when it is created or, if that was before this import, now."""
    # An inner Context, as of a CustomCVForce, has no integrator in Python. Nor has one whose constructor failed.
    is_new = context not in _bindings and hasattr(context, "_integrator")
    if is_new and (ours := list(filter(is_ours, _members(context.getIntegrator())))):
        _bindings[context] = [Binding(context, one, _given(context, one)) for one in ours]
        context.__class__ = _watched(type(context))
    return _bindings.get(context, [])


def _watched(kind: type) -> type:
    """A script's own subclass keeps its methods, and reaches ours through super()."""
    return WatchedContext if kind is openmm.Context else type(kind.__name__, (kind, WatchedContext), {})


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
            for binding in _bindings_in(holder) if holder not in _bindings else ():
                binding.velocities.note_replaced()  # nothing has watched them so far


def current_binding(context: openmm.Context) -> Binding | None:
    """Return the binding of the integrator that steps `context` now, if that is one of ours."""
    outer = context.getIntegrator()
    current = (
        outer.getIntegrator(outer.getCurrentIntegrator()) if isinstance(outer, openmm.CompoundIntegrator) else outer
    )
    return next((binding for binding in _bindings_in(context) if _is_same(current, binding.integrator)), None)
