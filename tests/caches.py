"""Keeps what many tests build alike: the programs of integrators, and OpenMM's own force fields."""

import contextlib
from pathlib import Path
from unittest import mock

import openmm
from openmm import app

from openmm_gke.integrators.base import KineticIntegrator
from openmm_gke.programs.rules.steps import add_steps, read_steps

_PROGRAMS, _FORCE_FIELDS = {}, {}
_write_program, _read_force_field = KineticIntegrator._write_program, app.ForceField.__init__


def _copy_program(source, target):
    for index in range(source.getNumGlobalVariables()):
        target.addGlobalVariable(source.getGlobalVariableName(index), 0)
    for index in range(source.getNumPerDofVariables()):
        target.addPerDofVariable(source.getPerDofVariableName(index), 0)
    add_steps(target, read_steps(source))
    target.setKineticEnergyExpression(source.getKineticEnergyExpression())
    return target


def _cached_program(integrator, description, *arguments):
    key = (repr(description.plan), description.fingerprint)
    if key in _PROGRAMS:
        _copy_program(_PROGRAMS[key], integrator)
    else:
        _write_program(integrator, description, *arguments)
        _PROGRAMS[key] = _copy_program(integrator, openmm.CustomIntegrator(1))


def _cached_force_field(force_field, *files):
    if files in _FORCE_FIELDS:
        vars(force_field).update(vars(_FORCE_FIELDS[files]))
        return
    _read_force_field(force_field, *files)
    if files and all(isinstance(file, str) and not Path(file).exists() for file in files):  # not a test's own file
        _FORCE_FIELDS[files] = force_field


@contextlib.contextmanager
def in_use():
    with (
        mock.patch.object(KineticIntegrator, "_write_program", _cached_program),
        mock.patch.object(app.ForceField, "__init__", _cached_force_field),
    ):
        yield
