"""Values, names and formulas as people type them."""

import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openmm import unit

from openmm_gke import kinetic
from openmm_gke.cli import calls, values


@pytest.mark.parametrize(
    ("units", "expected", "texts"),
    [
        (values.TIME, 0.002, ["0.002", "2fs", "2 fs", "2FS", "2e-3ps", "2 femtoseconds", "1/500", "2e−3", "2*fs"]),
        (values.TIME, 5e6, ["5us", "5 µs", "5000ns", "5_000_000"]),
        (values.TEMPERATURE, 310, ["310", "310K", "310 kelvin", "36.85C", "36.85 °C"]),
        (values.LENGTH, 1, ["10A", "10 Å", "10\N{ANGSTROM SIGN}", "10 angstroms", "1nm", "1\N{NO-BREAK SPACE}nm"]),
        (values.PRESSURE, 1.01325, ["1atm", "101.325kPa", "1.01325 bar"]),
        (values.RATE, 2, ["2", "2/ps", "2 1/ps", "2 ps^-1", "2ps⁻¹", "2000/ns", "2 / picosecond"]),
        (values.MASS, 4, ["4Da", "4 amu", "4 daltons"]),
        (values.ENERGY, 4.184, ["1kcal/mol", "4.184 kJ/mol"]),
        (values.WALL_TIME, 120, ["120", "2min", "2 minutes", "120s"]),
    ],
)
def test_values_are_read_with_their_units(units, expected, texts):
    assert [values.measure(units)(text) for text in texts] == [expected] * len(texts)


@pytest.mark.parametrize("text", ["2K", "2s", "2,5", "fs", "2 3", "2fs2", "nan", "inf", "−2", "1/0", "10²", "1e99", ""])
def test_a_value_that_is_unclear_is_refused_with_its_unit(text):
    with pytest.raises(Exception, match="in ps, or with a unit"):
        values.measure(values.TIME)(text)


@given(st.floats(1e-12, 1e12))
def test_a_bare_number_is_read_to_its_last_digit(number):
    assert values.measure(values.TIME)(repr(number)) == number


def test_counts_are_read_as_people_type_them():
    assert [values.count(1e12)(text) for text in ("1e6", "1000000", "1_000_000", "2.5E3")] == [10**6] * 3 + [2500]
    assert values.seed(str(2**70 + 1)) == 2**70 + 1


@pytest.mark.parametrize(
    ("text", "energy"),
    [
        ("Double-Well", kinetic.DoubleWell()),
        ("relativistic(2, per_particle=true)", kinetic.Relativistic(2, True)),
        ("RELATIVISTIC(C=1/2, Per-Particle=TRUE)", kinetic.Relativistic(0.5, True)),
        ("relativistic(c=2*3^2)", kinetic.Relativistic(18)),
        (
            "relativistic(sqrt(4), energy_scale=1kcal/mol)",
            kinetic.Relativistic(2, energy_scale=1 * unit.kilocalorie_per_mole),
        ),
        ("adaptively_restrained(1, 2e0, spline=Quintic)", kinetic.AdaptivelyRestrained(1, 2, "quintic")),
        ("custom(cosh(z)-cos(z))", kinetic.Custom("cosh(z)-cos(z)")),
        ("Custom('z*z*z*z-z*z')", kinetic.Custom("z*z*z*z-z*z")),
        ("custom(z⁴/4 − z²)", kinetic.Custom("z^4/4 - z^2")),
        (
            "by_atoms([(range(2), per_axis(x=LogCosh(1)))])",
            kinetic.ByAtoms([([0, 1], kinetic.PerAxis(kinetic.LogCosh(1)))]),
        ),
    ],
)
def test_kinetic_energies_are_read_from_text(text, energy):
    assert calls.kinetic_energy(text) == energy


def test_a_formula_in_python_may_be_pasted_from_a_paper():
    assert kinetic.Custom("Z⁴/4 − 2·z² + COSH(z)").gradient(1.5) == kinetic.Custom("z^4/4-2*z^2+cosh(z)").gradient(1.5)


def test_a_run_takes_times_and_any_case_and_resumes_with_either_spelling(cli):
    cli("RUN Double_Well_1D --time 0.01ns --step-size 100fs --interval 1ps --splitting hfh --integrator GHMC --out o")
    cli("run double-well-1d --resume --time 20 --step-size 0.1 --interval 10 --out o")
    settings = json.loads(Path("o/summary.json").read_text())["settings"]
    assert [settings[name] for name in ("steps", "step_size", "interval", "splitting")] == [200, 0.1, 10, "HFH"]
