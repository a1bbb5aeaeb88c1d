"""How jumps are scheduled, counted and stored, and what they do when they cannot succeed."""

import copy
import math
import pickle
import zipfile

import numpy as np
import openmm
import pytest
from helpers import DATA, EXACT, GHMC, TEMPERATURE, TOLERANCE, read, simulate
from released import variable_names
from rotors import jumping, jumps_of, positions_at, rotor_chain, share_deviation, torsion_force, torsions

import openmm_gke as gke
from openmm_gke.integrators.driving import exact_driver, jump_schedule
from openmm_gke.jumps import learning

both_kinds = pytest.mark.parametrize("kind", [EXACT, GHMC])


def learnt(simulation):
    return simulation.integrator._jump_memory().strategy


def counts(simulation):
    return [(one.bond, one.attempts, one.accepted) for one in simulation.integrator.getStatistics().jumps]


@pytest.fixture
def no_more_learning(monkeypatch):
    return lambda: monkeypatch.setattr(learning, "learn", lambda *_: pytest.fail("it has learnt again"))


def test_the_statistics_count_each_bond_and_can_be_subtracted_and_reset():
    simulation = jumping(rotor_chain())
    simulation.step(600)
    earlier = simulation.integrator.getStatistics()
    simulation.step(600)
    later = simulation.integrator.getStatistics()
    assert [(one.bond, one.label) for one in later.jumps] == [((1, 2), "CHN1 B1-B2"), ((2, 3), "CHN1 B2-B3")]
    for one, before, since in zip(later.jumps, earlier.jumps, (later - earlier).jumps, strict=True):
        assert 0 < since.accepted == one.accepted - before.accepted < since.attempts == one.attempts - before.attempts
    assert "jumps=" in repr(later) and "jumps=Jumps(..., bonds=[(1, 2), (2, 3)])" in str(simulation.integrator)
    simulation.integrator.resetStatistics()
    assert counts(simulation) == [((1, 2), 0, 0), ((2, 3), 0, 0)]


@pytest.mark.extended
def test_learning_leaves_the_state_and_the_clock_as_they_were():
    system, ends = rotor_chain(), []
    for jumps in (None, jumps_of(system)):
        simulation = simulate(system, GHMC(TEMPERATURE, 0, 1e-5, system, jumps=jumps), positions=positions_at())
        simulation.step(1)
        ends.append(read(simulation.context))
        assert (simulation.currentStep, simulation.integrator.getStatistics().hamiltonian_attempts) == (1, 1)
    assert learnt(simulation).darts and np.allclose(*ends, atol=1e-6)


@pytest.mark.parametrize(("kind", "platform"), [(EXACT, "Reference"), (GHMC, "Reference"), (EXACT, "OpenCL-single")])
@pytest.mark.one_case_in(2)
def test_a_checkpoint_continues_the_very_same_run(kind, platform, no_more_learning):
    system = rotor_chain(constrained=[0])
    first = jumping(system, kind, platform)
    first.step(100)
    checkpoint = first.context.createCheckpoint()
    first.step(400)
    expected = read(first.context)[0], counts(first)
    no_more_learning()
    second = simulate(system, kind(TEMPERATURE, 5, 0.004, system, jumps=jumps_of(system)), platform, seed=99)
    second.context.loadCheckpoint(checkpoint)
    second.step(400)
    assert np.allclose(read(second.context)[0], expected[0], atol=1e-4) and counts(second) == expected[1]


def through_xml(integrator):
    return gke.restore_integrator(openmm.XmlSerializer.deserialize(openmm.XmlSerializer.serialize(integrator)))


@pytest.mark.extended
def test_copies_and_states_carry_what_was_learnt(no_more_learning):
    first = jumping(system := rotor_chain())
    first.step(300)
    no_more_learning()
    ways = (copy.copy, copy.deepcopy, through_xml, lambda one: pickle.loads(pickle.dumps(one)))
    copies = [simulate(system, way(first.integrator), positions=positions_at()) for way in ways]
    copies.append(simulate(system, EXACT(TEMPERATURE, 5, 0.004, system, jumps=jumps_of(system))))
    copies[-1].context.setState(first.context.getState(positions=True, velocities=True, integratorParameters=True))
    for other in copies:
        assert learnt(other) == learnt(first) and counts(other) == counts(first)
        other.step(300)
        assert counts(other)[0][2] > counts(first)[0][2]


@pytest.mark.extended
def test_a_state_that_is_loaded_again_and_again_gets_new_jumps_each_time(no_more_learning):
    system = rotor_chain()
    simulation = simulate(system, GHMC(TEMPERATURE, 5, 0.004, system, jumps=jumps_of(system)), positions=positions_at())
    state, wells = simulation.context.getState(positions=True, velocities=True, integratorParameters=True), set()
    for _ in range(40):
        simulation.context.setState(state)
        simulation.step(60)
        no_more_learning()
        wells.add(tuple(np.round(torsions(read(simulation.context)[0][None])[:, 0] / (np.pi / 3)) % 6))
    assert len(wells) >= 4


@pytest.mark.parametrize("carrier", ["state", "checkpoint"])
@pytest.mark.one_case_in(2)
def test_files_pass_between_integrators_with_and_without_jumps(carrier, no_more_learning):
    system = rotor_chain()
    plain = simulate(system, GHMC(TEMPERATURE, 5, 0.004, system), positions=positions_at(0, 60))
    with_jumps = jumping(system, GHMC)
    strategy = learnt(with_jumps)
    no_more_learning()
    for source, target in ((plain, with_jumps), (with_jumps, plain)):
        source.step(10)
        if carrier == "state":
            target.context.setState(source.context.getState(positions=True, velocities=True, integratorParameters=True))
        else:
            target.context.loadCheckpoint(source.context.createCheckpoint())
        assert np.array_equal(read(target.context)[0], read(source.context)[0])
        target.step(300)
        assert target.integrator.getStatistics().hamiltonian_acceptance > 0.8
    assert learnt(with_jumps) == strategy and counts(with_jumps)[0][2]


@pytest.mark.extended
def test_retune_learns_again():
    simulation = jumping(rotor_chain())
    before = learnt(simulation)
    simulation.integrator.retune()
    simulation.step(1000)
    assert learnt(simulation) not in (None, before)


@pytest.mark.parametrize("name", ["exact", "ghmc"])
def test_the_first_format_of_jumps_still_opens(name, no_more_learning):
    no_more_learning()
    with zipfile.ZipFile(DATA / "jumps1.zip") as archive:
        files = {part.partition("/")[2]: archive.read(part) for part in archive.namelist() if part.startswith(name)}
    system, kind = rotor_chain(constrained=[0]), {"exact": EXACT, "ghmc": GHMC}[name]
    stored = gke.restore_integrator(openmm.XmlSerializer.deserialize(files["integrator.xml"].decode()))
    fresh = [kind(TEMPERATURE, 5, 0.004, system, jumps=pickle.loads(files["jumps.pickle"])) for _ in range(2)]
    assert variable_names(stored) == variable_names(fresh[0]) and str(stored.getJumps()) == str(jumps_of(system))
    simulations = [simulate(system, one, positions=positions_at()) for one in (stored, *fresh)]
    simulations[1].context.loadCheckpoint(files["context.chk"])
    simulations[2].context.setState(openmm.XmlSerializer.deserialize(files["state.xml"].decode()))
    for simulation in simulations:
        assert [list(row[1:]) for row in counts(simulation)] == np.loadtxt(files["counts.txt"].splitlines()).tolist()
        assert learnt(simulation) == learnt(simulations[0]) and len(learnt(simulation).darts) > 2
        before = counts(simulation)
        simulation.step(300)
        assert counts(simulation)[0][2] > before[0][2]


@both_kinds
@pytest.mark.extended
def test_a_round_is_as_likely_at_the_start_of_a_call_as_at_its_end(kind, monkeypatch):
    """Then a call is its own reverse, which switching moves rely on."""
    simulation, places = jumping(rotor_chain(), kind), []
    monkeypatch.setattr(jump_schedule, "jump", lambda *_: places.append(simulation.currentStep - start))
    for _ in range(1500):
        start = simulation.currentStep
        simulation.step(9)
    seen = np.bincount(places, minlength=10)
    assert seen[0] > 10 and (np.abs(seen - seen[::-1]) <= TOLERANCE * np.sqrt(seen + seen[::-1])).all()


@pytest.mark.extended
def test_jumps_that_pay_shorten_the_proposals_unless_the_script_has_set_the_interval(monkeypatch):
    simulation, lengths, cover = jumping(rotor_chain()), [], exact_driver._cover
    simulation.integrator.setFriction(1)
    monkeypatch.setattr(exact_driver, "_cover", lambda *given: lengths.append(given[1]) or cover(*given))
    simulation.step(500)
    assert max(lengths) < simulation.integrator.getInterval() == 125
    simulation.integrator.setInterval(250)
    simulation.step(500)
    assert lengths[-2:] == [250, 250]


class Spy:
    """A PythonForce's function that counts its calls, and gives the energy `fault()` if the first torsion is cis."""

    def __init__(self):
        self.calls, self.fault = 0, None

    def __call__(self, state):
        self.calls += 1
        is_cis = self.fault and math.dist(*state.getPositions(asNumpy=True)._value[[0, 3]]) < 0.32
        return self.fault() if is_cis else 0, np.zeros((5, 3))


def spied_on(system, **options):
    system.addForce(openmm.PythonForce(spy := Spy()))
    return jumping(system, **options), spy


@pytest.mark.extended
def test_hopeless_jumps_are_told_of_once_and_cost_little_but_go_on():
    system = rotor_chain()
    for atoms in ((0, 1, 2, 3), (1, 2, 3, 4)):
        system.addForce(torsion_force("200*cos(theta)", atoms))
    with pytest.warns(UserWarning, match="no turn with a fair chance for 2 of their 2 bonds.*Metadynamics") as caught:
        simulation, spy = spied_on(system)
        simulation.integrator.setFriction(1)
        before = spy.calls
        simulation.step(20_000)
    tests, statistics = simulation.integrator.getStatistics().hamiltonian_attempts, counts(simulation)
    assert len(caught) == 1 and tests == 20_000 / 125
    assert all(attempts > 10 and not accepted for _, attempts, accepted in statistics)
    assert spy.calls - before < 1.03 * tests * (simulation.integrator.getSubsteps() + 1)


def fail():
    raise RuntimeError("the SCF has not converged")


@pytest.mark.parametrize("fault", [fail, lambda: np.nan, lambda: -1e4], ids=["raises", "nan", "hole"])
@pytest.mark.one_case_in(2)
def test_a_jump_to_where_a_force_fails_or_has_a_hole_is_rejected(fault):
    simulation, spy = spied_on(rotor_chain(), kind=GHMC)
    simulation.context.setPositions(positions_at())
    spy.fault = fault
    simulation.step(1500)
    (_, attempts, accepted), other = counts(simulation)
    assert attempts > 20 and not accepted and other[2]


@pytest.mark.parametrize("stage", ["learning", "production"])
@pytest.mark.one_case_in(2)
def test_ctrl_c_within_a_jump_leaves_a_state_that_was_tested(stage):
    system = rotor_chain(constrained=[0, 3])
    system.addForce(openmm.PythonForce(spy := Spy()))
    simulation = simulate(system, GHMC(TEMPERATURE, 5, 0.002, system, jumps=jumps_of(system)), positions=positions_at())
    simulation.step(int(stage == "production"))
    simulation.context.setPositions(positions_at())

    def interrupt():
        raise KeyboardInterrupt

    spy.fault = interrupt
    with pytest.raises(openmm.OpenMMException):
        simulation.step(5000)
    assert np.cos(torsions(read(simulation.context)[0][None])[0, 0]) < -0.8
    spy.fault = None
    simulation.step(1000)
    assert counts(simulation)[0][2]


@pytest.mark.extended
def test_in_openmmtools_the_jumps_are_learnt_once_and_are_new_in_each_move(no_more_learning):
    from openmmtools import cache, mcmc, states

    system, contexts = rotor_chain(), cache.ContextCache(openmm.Platform.getPlatform("Reference"))
    integrator = GHMC(TEMPERATURE, 5, 0.024, system, substeps=6, jumps=jumps_of(system))
    integrator.setRandomNumberSeed(1)
    move, x = mcmc.IntegratorMove(integrator, n_steps=8), []
    thermodynamic = states.ThermodynamicState(system, TEMPERATURE * openmm.unit.kelvin)
    state = states.SamplerState(positions_at() * openmm.unit.nanometer)
    for _ in range(500):
        move.apply(thermodynamic, state, context_cache=contexts)
        no_more_learning()
        x.append(np.array(state.positions._value))
    assert share_deviation(x) < TOLERANCE
