"""Kinetic energies by themselves: value, gradient, sampler, and the checks on a user's formula."""

import numpy as np
import pytest
from energies import CASES
from helpers import KT, TEMPERATURE, TOLERANCE, deviation
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from openmm import unit

from openmm_gke import kinetic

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
def test_plateaus_have_their_closed_forms(a, gap):
    b = a + gap
    assert kinetic.AdaptivelyRestrained(a, b).value(0) == pytest.approx(a * b / 2, abs=1e-9)
    assert kinetic.AdaptivelyRestrained(a, b, "quintic").value(0) == pytest.approx((a**2 + 3 * a * b + b**2) / 10)


@given(st.floats(1.05, 12), st.floats(-50, 50))
def test_power_laws_are_even_with_an_odd_gradient(exponent, z):
    energy = kinetic.PowerLaw(exponent)
    assert energy.value(-z) == energy.value(z) == pytest.approx(abs(z) ** exponent / exponent)
    assert -energy.gradient(-z) == energy.gradient(z) == pytest.approx(np.sign(z) * abs(z) ** (exponent - 1))


def test_both_power_signs_bind_alike():
    assert kinetic.Custom("z**4/4 - -z^2").value(2) == kinetic.Custom("z^4/4 + z**2").value(2) == 8


@pytest.mark.parametrize("formula", ["abs(z)^1.5", "log(cosh(z))", "sqrt(zx^2 + zy^2 + zz^2)^3", "abs(z)"])
def test_custom_gradients_are_finite_at_zero_and_far_out(formula):
    energy, points = kinetic.Custom(formula), np.array([[0.0, 0, 0], [1000, 0, -1000]])
    assert np.isfinite(energy.value(points)).all()
    assert np.isfinite(energy.gradient(points)).all()


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("z^2 + z", "not even"),
        ("zx^2 + zy^2 + zz^2 + zx*zy*zz/(1 + zx^4 + zy^4 + zz^4)", "not even"),
        ("-z^2", "not integrable"),
        ("tanh(z^2)", "not integrable"),
        ("log(1 + z^2)/2", "not integrable"),
        ("zx^2 + zy^2", "not integrable"),
        ("z^2*sin(z)^2", "not integrable"),
        ("3", "not integrable"),
        ("p^2", "unknown name 'p'"),
        ("__import__('os')", "unknown name '__import__'"),
        ("z.real", "only numbers"),
        ("z^2 + zx^2", "mixes z"),
        ("sqrt(z^2 - 1)", "undefined"),
        ("9^9^9^9", "exponent"),
        ("z^200", "exponent"),
        ("z^2+" * 200 + "1", "too long"),
        ("abs(" * 20 + "z" + ")" * 20, "nested"),
        ("z^2 +", "cannot be read"),
        ("", "cannot be read"),
        (4, "must be a string"),
    ],
)
def test_custom_refuses_with_the_cause(formula, cause):
    with pytest.raises(ValueError, match=cause):
        kinetic.Custom(formula)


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


def test_principal_directions_find_a_planted_motion():
    import mdtraj

    from openmm_gke import systems

    model, rng = systems.alanine_dipeptide(), np.random.default_rng(0)
    motion = rng.normal(size=(22, 3))
    frames = (
        model.positions._value + 0.02 * rng.normal(size=(300, 1, 1)) * motion + 1e-3 * rng.normal(size=(300, 22, 3))
    )
    trajectory = mdtraj.Trajectory(frames, mdtraj.Topology.from_openmm(model.topology))
    (found,) = kinetic.principal_directions(trajectory, superpose=False)
    assert abs(np.corrcoef(found.ravel(), motion.ravel())[0, 1]) > 0.999
    kinetic.principal_directions(trajectory, 2, atoms=range(10))
    assert np.array_equal(trajectory.xyz, frames.astype("float32"))


@pytest.mark.parametrize("name", [name for name in CASES if name != "quadratic"])
def test_the_density_of_each_shape_integrates_to_one(name):
    for shape in CASES[name].energy._layout(np.ones(1)).special_shapes:
        t = np.linspace(-4, 4, 121)
        grid = np.stack(np.meshgrid(*[t] * shape.dimension), axis=-1)
        density = np.exp(shape.log_density(np.sinh(grid), shape.beta(KT))) * np.cosh(grid).prod(axis=-1)
        assert density.sum() * (t[1] - t[0]) ** shape.dimension == pytest.approx(1, abs=2e-3)
