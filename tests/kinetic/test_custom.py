"""Users' own formulas."""

import numpy as np
import pytest

from openmm_gke import kinetic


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
