"""A writer that moves the point in a wrong order is stopped."""

import pytest
from helpers import GHMC, oscillators

from openmm_gke.programs.step import StepWriter
from openmm_gke.programs.variables import dt, v

WRONG_INSIDE_A_TEST = {
    "update needs a point that is free": lambda point: point.update_velocity(lambda velocity: velocity),
    "drift needs a point that is in the loop": lambda point: point.drift(dt),
    "save needs a point that is free, not saved": lambda point: point.save(),
    "restore needs a point that is arrived": lambda point: point.restore_unless_accepted(v),
    "finish needs a point that is free": lambda point: point.finish(),
    "arrive needs a point that is proposed, not saved": lambda point: point.kick(dt),
}


@pytest.mark.parametrize("message", WRONG_INSIDE_A_TEST)
def test_an_operation_on_the_point_in_a_wrong_order_raises(message, monkeypatch):
    monkeypatch.setattr(StepWriter, "_follow", lambda self, *_: WRONG_INSIDE_A_TEST[message](self._point))
    with pytest.raises(RuntimeError, match=message):
        GHMC(300, 1, 0.1, oscillators())
