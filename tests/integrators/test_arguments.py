"""Bad arguments are refused by name."""

import itertools

import numpy as np
import pytest
from helpers import (
    ENERGY,
    GHMC,
    TEMPERATURE,
    both_integrators,
    constrained,
    every_integrator,
    make,
    oscillators,
    water,
)
from openmm import unit

from openmm_gke import kinetic


@both_integrators
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *itertools.product(("temperature", "frictionCoeff", "stepSize"), (-1, np.nan, np.inf, "3", 3 * unit.nanometer)),
        ("temperature", 0), ("stepSize", 0), ("system", None), ("kineticEnergy", "z^2"),
        ("kineticEnergy", kinetic.Quadratic),
        ("splitting", "BAOAB"), ("momentumUpdate", "euler"), ("momentumUpdate", "ou"),
        ("substeps", 0), ("substeps", 1.5), ("substeps", True),
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(name, value, kind):
    arguments = {
        "temperature": 300,
        "frictionCoeff": 1,
        "stepSize": 0.002,
        "system": oscillators(),
        "kineticEnergy": ENERGY,
    }
    with pytest.raises(ValueError, match=name):
        kind(**arguments | {name: value})


def test_a_bad_value_in_a_setter_changes_nothing():
    integrator = make(GHMC, oscillators())
    for setter in (integrator.setTemperature, integrator.setFriction, integrator.setStepSize):
        with pytest.raises(ValueError, match="must"):
            setter(-1)
    assert integrator.getTemperature()._value == pytest.approx(TEMPERATURE)
    assert (integrator.getFriction(), integrator.getStepSize()) == (1 / unit.picosecond, 0.7 * unit.picosecond)


@every_integrator
def test_selections_that_cannot_be_honoured_are_refused(kind):
    with pytest.raises(ValueError, match="index 6 in ByAtoms is out of range"):
        make(kind, oscillators(), kinetic.ByAtoms([([6], ENERGY)]))
    with pytest.raises(ValueError, match="atom 1, which is in a constraint"):
        make(kind, constrained(), kinetic.ByAtoms([([1, 2], ENERGY)]))
    with pytest.raises(ValueError, match=r"reaches no atom.*rigidWater=False"):
        make(kind, water(1.0)[0])
    with pytest.raises(ValueError, match="constrained atoms 0 and 1"):
        make(kind, constrained(), kinetic.AlongModes(kinetic.center_of_mass_directions(6, [1, 2]), ENERGY))


def test_a_temperature_at_which_the_energy_has_no_law_is_refused():
    integrator = GHMC(100, 1, 0.1, oscillators(), kinetic.Custom("2*log(1 + z^2)", energy_scale=1))
    with pytest.raises(ValueError, match="not integrable"):
        integrator.setTemperature(1000)
