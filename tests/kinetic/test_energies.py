"""The built-in energies: values, gradients, samplers and parameters."""

import math

import numpy as np
import pytest
from energies import CASES
from helpers import KT, TEMPERATURE, TOLERANCE, deviation
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from openmm import unit

from openmm_gke import kinetic
from openmm_gke.kinetic.matching import is_only_masses, matched_quadratic

POINTS = np.random.default_rng(0).normal(scale=1.5, size=(200, 3))


every_energy = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


@every_energy
def test_value_and_gradient_follow_the_formula(case):
    assert np.allclose(case.energy.value(POINTS).reshape(200, -1).sum(axis=1), case.u(*POINTS.T), atol=1e-7)
    slopes = [(case.u(*(POINTS + h).T) - case.u(*(POINTS - h).T)) / 2e-4 for h in 1e-4 * np.eye(3)]
    assert np.allclose(case.energy.gradient(POINTS), np.transpose(slopes), rtol=1e-5, atol=1e-3)


@every_energy
def test_gradient_is_zero_at_zero_and_nothing_overflows(case):
    assert not case.energy.gradient(np.zeros((1, 3))).any()
    far = np.array([[1000.0, -1000.0, 1000.0]])
    assert np.isfinite(case.energy.value(far)).all()
    assert np.isfinite(case.energy.gradient(far)).all()


@every_energy
@pytest.mark.one_case_in(3)
def test_sampler_matches_quadrature(case):
    z = case.energy.sample(100_000, TEMPERATURE, seed=1)
    for axis, exact in enumerate(case.second_moments):
        assert deviation(z[:, axis] ** 2 * case.scales[axis] / KT, exact) < TOLERANCE
    assert deviation(z[:, 0] > 0, 0.5) < TOLERANCE


@every_energy
def test_repr_rebuilds_the_energy_and_it_plots(case):
    assert eval(repr(case.energy), vars(kinetic)) == case.energy
    line = case.energy.plot(Figure().subplots(), gradient=True).lines[0]
    assert np.allclose(line.get_ydata(), case.energy.gradient(np.outer(line.get_xdata(), [1, 0, 0]))[:, 0])


@given(st.floats(0, 3), st.floats(0.1, 3))
@pytest.mark.extended
def test_plateaus_have_their_closed_forms(a, gap):
    b = a + gap
    assert kinetic.AdaptivelyRestrained(a, b).value(0) == pytest.approx(a * b / 2, abs=1e-9)
    assert kinetic.AdaptivelyRestrained(a, b, "quintic").value(0) == pytest.approx((a**2 + 3 * a * b + b**2) / 10)


@given(st.floats(1.05, 12), st.floats(-50, 50))
def test_power_laws_are_even_with_an_odd_gradient(exponent, z):
    energy = kinetic.PowerLaw(exponent)
    # NumPy's power of a negative number can differ in the last bit.
    assert energy.value([-z, z]) == pytest.approx(abs(z) ** exponent / exponent, rel=1e-12)
    assert energy.gradient([-z, z]) * [-1, 1] == pytest.approx(np.sign(z) * abs(z) ** (exponent - 1), rel=1e-12)


@pytest.mark.parametrize(
    ("build", "name"),
    [
        (lambda: kinetic.PowerLaw(1), "exponent"),
        (lambda: kinetic.Relativistic(np.nan), "c must"),
        (lambda: kinetic.LogCosh(-1), "n must"),
        (lambda: kinetic.DoubleWell(energy_scale=1 * unit.kelvin), "energy_scale"),
        (lambda: kinetic.AdaptivelyRestrained(2, 1), "v_min"),
        (lambda: kinetic.AdaptivelyRestrained(1, 2, "cubic"), "spline"),
        (lambda: kinetic.OriginalRestrained(-1, 2), "e_min"),
        (lambda: kinetic.PerAxis(x=kinetic.OriginalRestrained(1, 2)), "PerAxis x"),
        (lambda: kinetic.ByAtoms([([0, 1], kinetic.DoubleWell()), ([1], kinetic.LogCosh(1))]), "atom 1 twice"),
        (lambda: kinetic.ByAtoms([([-1], kinetic.DoubleWell())]), "atom index"),
        (lambda: kinetic.ByAtoms([([], kinetic.DoubleWell())]), "no atom"),
        (lambda: kinetic.AlongModes([[[1, 0, 0]], [[2, 0, 0]]], kinetic.DoubleWell()), "independent"),
        (lambda: kinetic.PowerLaw(4, energy_scale=1).sample(3), "temperature"),
    ],
)
def test_a_bad_parameter_is_named(build, name):
    with pytest.raises(ValueError, match=name):
        build()


@pytest.mark.parametrize("name", [name for name in CASES if name != "quadratic"])
def test_the_density_of_each_shape_integrates_to_one(name):
    for shape in CASES[name].energy._layout(np.ones(1)).special_shapes:
        t = np.linspace(-4, 4, 121)
        grid = np.stack(np.meshgrid(*[t] * shape.dimension), axis=-1)
        density = np.exp(shape.log_density(np.sinh(grid), shape.beta(KT))) * np.cosh(grid).prod(axis=-1)
        assert density.sum() * (t[1] - t[0]) ** shape.dimension == pytest.approx(1, abs=2e-3)


@every_energy
@pytest.mark.one_case_in(3)
def test_the_effective_mass_gives_the_mean_squared_speed(case):
    z = case.energy.sample(100_000, TEMPERATURE, seed=2)
    control, scales = matched_quadratic(case.energy, KT), np.array(case.scales) / KT
    speeds, curvatures = scales * case.energy.gradient(z) ** 2, control.gradient(np.ones((1, 3)))[0]
    assert is_only_masses(control)
    assert max(deviation(speeds[:, axis], curvatures[axis]) for axis in range(3)) < TOLERANCE
    shaped = curvatures[:2] if curvatures[2] == 1 else curvatures  # some leave the third axis quadratic
    assert 1 / case.energy.effective_mass(TEMPERATURE) == pytest.approx(np.mean(shaped), rel=5e-3)


def test_effective_masses_have_their_closed_forms():
    heavy, quartic = kinetic.Custom("z^2/8"), kinetic.PowerLaw(4)
    assert kinetic.LogCosh(3).effective_mass() == pytest.approx(4 / 3)
    assert quartic.effective_mass() == pytest.approx(math.gamma(1 / 4) / (6 * math.gamma(3 / 4)))
    assert kinetic.ByAtoms([([0, 1], heavy), ([2], kinetic.LogCosh(1))]).effective_mass() == pytest.approx(3)
    modes = kinetic.AlongModes([[1, 0, 0], [0, 0, 0]], kinetic.LogCosh(1))
    assert [modes.effective_mass(), matched_quadratic(modes, KT).effective_mass()] == pytest.approx([2, 2])
    assert [is_only_masses(energy) for energy in (heavy, quartic, modes)] == [True, False, False]
    with pytest.raises(ValueError, match=r"effective_mass\(\) needs a temperature"):
        kinetic.PowerLaw(4, energy_scale=1).effective_mass()
