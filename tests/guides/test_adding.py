"""add_guide keeps the energy, fits it well, and refuses what it cannot handle with the System untouched."""

import contextlib
import json

import numpy as np
import openmm
import pytest
from helpers import KT, TEMPERATURE, simulate
from stand_ins import CHAIN_POSITIONS, StandIn, add_guide, chain, expensive_chain, torsion, turned

from openmm_gke import systems
from openmm_gke.guides.choice import Costs, best_way


def evaluate(system, positions, groups=-1):
    context = simulate(system, openmm.VerletIntegrator(1), positions=positions).context
    state = context.getState(energy=True, forces=True, groups=groups)
    return state.getPotentialEnergy()._value, state.getForces(asNumpy=True)._value


def shaken(positions, size=0.01, seed=0):
    return positions + np.random.default_rng(seed).normal(0, size, np.shape(positions))


def test_the_total_energy_and_the_forces_stay_as_they_were():
    system, positions = expensive_chain()[0], shaken(CHAIN_POSITIONS)
    energy, forces = evaluate(system, positions)
    add_guide(system)
    assert evaluate(system, positions)[0] == pytest.approx(energy, abs=1e-9)
    assert np.allclose(evaluate(system, positions)[1], forces, atol=1e-7)
    assert np.abs(evaluate(system, positions, {21})[1]).max() > 100


def test_the_budget_holds_and_the_report_counts_it():
    system, stand_in = expensive_chain()
    report = add_guide(system, budget=61)
    assert stand_in.evaluations == report.evaluations == 61
    assert report.atoms == (0, 1, 2, 3)
    for part in ("61 expensive evaluations", f"{report.error:.2g} kT", "test only", "Expected gain", "not physical"):
        assert part in " ".join(str(report).split())


def test_the_fit_covers_basins_beyond_barriers_that_the_start_never_crosses():
    true, cheap = chain(is_true=True), chain()
    true.getForce(2).setEnergyFunction("12*cos(3*theta) + 3*cos(theta) + 2*sin(2*theta)")
    cheap.getForce(2).setTorsionParameters(0, 0, 1, 2, 3, 3, 0, 12)
    system = expensive_chain()[0]
    system.removeForce(0)
    system.addForce(openmm.PythonForce(StandIn(true)))
    assert add_guide(system, cheap, budget=200).error < 0.1
    basins = [turned(angle) for angle in (np.pi / 3, np.pi, -np.pi / 3)]
    assert np.ptp(torsion(basins)) > 4
    assert np.ptp([evaluate(system, positions, {22})[0] for positions in basins]) < 0.3 * KT


def test_the_fitted_terms_are_bounded_so_the_guide_cannot_collapse():
    system = expensive_chain()[0]
    add_guide(system)
    start = evaluate(system, CHAIN_POSITIONS, {21})[0]
    for seed, size in enumerate(np.geomspace(0.02, 5, 20)):
        energy, forces = evaluate(system, shaken(np.zeros((4, 3)), size, seed), {21})
        assert energy > start and np.isfinite(forces).all()


def test_a_seed_repeats_the_fit_and_a_saved_guide_needs_no_fit(tmp_path):
    texts = []
    for index, seed in enumerate((1, 1, 2)):
        add_guide(fitted := expensive_chain()[0], seed=seed).save(tmp_path / f"{index}.json")
        texts.append((tmp_path / f"{index}.json").read_text())
    assert texts[0] == texts[1] != texts[2]
    system, stand_in = expensive_chain(atoms=range(2, 6), size=6)
    positions = np.vstack([np.ones((2, 3)), shaken(CHAIN_POSITIONS)])
    report = add_guide(system, chain(atoms=range(2, 6), size=6), positions, load=tmp_path / "2.json")
    assert (report.atoms, stand_in.evaluations) == ((2, 3, 4, 5), 5)
    assert evaluate(system, positions, {21})[0] == pytest.approx(evaluate(fitted, positions[2:], {21})[0])


def test_ordinary_forces_can_be_named_as_the_expensive_ones():
    system = chain(is_true=True)
    with pytest.raises(ValueError, match="name its expensive Forces with forces="):
        add_guide(system)
    assert add_guide(system, forces=[0, system.getForce(1), 2], atoms=range(4)).error < 0.2
    assert [force.getForceGroup() for force in system.getForces()[:3]] == [22] * 3


def test_a_guide_that_would_not_pay_is_left_out(monkeypatch):
    monkeypatch.setattr("openmm_gke.guides.adding.seconds_for", lambda *_: 100.0)
    system = chain(is_true=True)
    before = openmm.XmlSerializer.serialize(system)
    report = add_guide(system, forces=[0, 1, 2], correction="auto")
    assert openmm.XmlSerializer.serialize(system) == before
    assert (report.correction, "was not changed" in str(report)) == ("none", True)


def test_a_calculator_that_remembers_its_last_result_is_timed_at_new_positions(tmp_path):
    add_guide(expensive_chain()[0], budget=50).save(tmp_path / "guide.json")
    seen = []
    system, _ = expensive_chain(lambda positions: seen.append(positions.tobytes()) or 0)
    add_guide(system, load=tmp_path / "guide.json")
    assert len(set(seen[-4:])) == 4


@pytest.mark.parametrize(
    ("error", "costs", "way"),
    [
        (1, Costs(1e-2, 1e-4, 0), "test"),
        (4, Costs(1e-2, 1e-4, 0), "force"),
        (1, Costs(1e-4, 1e-4, 0), "none"),
        (2, Costs(1e-3, 1e-4, 1e-3), "force"),
    ],
)
def test_the_choice_follows_the_error_and_the_costs(error, costs, way):
    assert best_way(error, costs) == way


def test_progress_is_shown_on_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    add_guide(expensive_chain()[0], progress=True)
    assert "Fitting a guide" in capsys.readouterr().err


def test_several_molecules_stay_together_for_the_fit():
    true, cheap = chain(is_true=True, size=5), chain(size=5)
    for system, depth in ((true, 3), (cheap, 1)):
        pairs = openmm.NonbondedForce()
        for _ in range(5):
            pairs.addParticle(0, 0.3, depth)
        pairs.createExceptionsFromBonds([(0, 1), (1, 2), (2, 3)], 0, 0)
        system.addForce(pairs)
    system = expensive_chain(size=5)[0]
    system.removeForce(0)
    system.addForce(openmm.PythonForce(StandIn(true)))
    report = add_guide(system, cheap, np.vstack([CHAIN_POSITIONS, [0, 0.1, 0.35]]), budget=200)
    assert (len(report.atoms), report.error < 0.3) == (5, True)


def always_raises(positions):
    raise RuntimeError("no licence")


def reads_the_clock(state):
    return np.sin(state.getTime()._value) * 10, np.ones((4, 3))


def with_a_clock(system):
    system.addForce(openmm.PythonForce(reads_the_clock))


def with_every_group_in_use(system):
    for group in range(1, 31):
        system.addForce(force := openmm.HarmonicBondForce())
        force.setForceGroup(group)


def with_a_failing_force(system):
    system.addForce(openmm.PythonForce(StandIn(chain(), always_raises)))


REFUSALS = {
    "a clock": (with_a_clock, {}, "later time"),
    "no free groups": (with_every_group_in_use, {}, "two free force groups"),
    "a failing Force": (with_a_failing_force, {}, "fail at these positions: .*no licence"),
    "a second guide": (add_guide, {}, "has a guide already"),
    "too few atoms named": (None, {"atoms": [0, 1, 2]}, "also act on atom 3"),
    "a Force out of range": (None, {"forces": [7]}, "must name Forces of system"),
    "a small budget": (None, {"budget": 3}, "budget"),
    "an absurd budget": (None, {"budget": 10**30}, "budget must be at most"),
    "a negative temperature": (None, {"temperature": -TEMPERATURE}, "temperature"),
    "an unknown correction": (None, {"correction": "kick"}, "correction"),
    "too few positions": (None, {"positions": CHAIN_POSITIONS[:3]}, "positions has 3 atoms"),
    "NaN positions": (None, {"positions": np.nan * CHAIN_POSITIONS}, "finite"),
    "positions in angstrom": (None, {"positions": 10 * CHAIN_POSITIONS}, "bonded, but 1.5 nm apart"),
    "another order of atoms": (None, {"cheap_system": chain(atoms=[0, 3, 1, 2])}, "same atoms in the same order"),
    "a small cheap System": (None, {"cheap_system": systems.double_well_1d().system}, "has no atom 3"),
    "no cheap System": (None, {"cheap_system": "amber14"}, "must be a second openmm.System"),
    "a structure of too few atoms": (None, {"structures": [CHAIN_POSITIONS[:3]]}, "each of structures has 3 atoms"),
    "a structure in angstrom": (None, {"structures": 10 * CHAIN_POSITIONS}, "1.5 nm apart; each of structures"),
    "a file as structures": (None, {"structures": "conformers.pdb"}, "each of structures must hold three"),
    "structures with no fit": (None, {"structures": [CHAIN_POSITIONS], "load": "guide.json"}, "as improve= instead"),
    "no executor": (None, {"executor": 4}, "executor must be"),
    "no bonds to read": (None, {"cheap_system": chain(is_true=True)}, "HarmonicBondForce or constraints"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_a_refusal_names_the_cause_and_leaves_the_system_untouched(name):
    (edit, options, message), system = REFUSALS[name], expensive_chain()[0]
    if edit:
        edit(system)
    before = openmm.XmlSerializer.serialize(system)
    with pytest.raises(ValueError, match=message):
        add_guide(system, **options)
    assert openmm.XmlSerializer.serialize(system) == before


def test_a_force_that_fails_on_nearly_every_frame_is_refused():
    system, stand_in = expensive_chain(lambda positions: 0 if stand_in.evaluations < 6 else np.nan)
    with pytest.raises(ValueError, match="training frames failed: the energy or a force is NaN"):
        add_guide(system)
    assert system.getNumForces() == 1


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data.update(format=3), "has format 3"),
        (lambda data: data["frames"][0].update(forces=data["frames"][1]["forces"]), "frames are incomplete"),
        (lambda data: data["frames"][0].update(energies="no base 64"), "damaged"),
        (lambda data: data["misses"].pop(), "damaged"),
        (lambda data: data.update(kind="run"), "no saved guide"),
        (lambda data: data["families"][0]["coefficients"].pop(), "damaged"),
        (lambda data: data["families"][0]["widths"].__setitem__(0, 0), "damaged"),
        (lambda data: data["families"][0]["atoms"][0].__setitem__(0, -1), "damaged"),
        (lambda data: data.update(error=float("nan")), "damaged"),
        (lambda data: data.update(atoms=5, elements=[6] * 5, format=1), "for another molecule"),
        (lambda data: data.update(error=-5), "its error is -5"),
        (lambda data: data.update(elements=[6]), "damaged"),
        (lambda data: data["families"][0]["coefficients"][0].__setitem__(0, 1e30), r"fitted coefficient is 1e\+30"),
        (lambda data: data["families"][0]["centres"].__setitem__(0, 1e9), "centre"),
        (lambda data: data["springs"][0][1].__setitem__(1, -2e5), "force constant is -200000"),
        (lambda data: data["torsions"][0][1].__setitem__(0, 1e12), "torsion's coefficient"),
        (lambda data: data["pairs"][0][1].__setitem__(2, 1e20), "pair's coefficient"),
    ],
)
@pytest.mark.one_case_in(3)
def test_a_damaged_or_foreign_file_is_refused(damage, message, tmp_path):
    add_guide(expensive_chain()[0], budget=50).save(path := tmp_path / "guide.json")
    damage(data := json.loads(path.read_text()))
    path.write_text(json.dumps(data))
    with pytest.raises(ValueError, match=message):
        add_guide(expensive_chain()[0], load=path)


def chain_of(masses, last_bond=0.149):
    cheap = chain()
    for atom, mass in enumerate(masses):
        cheap.setParticleMass(atom, mass)
    cheap.getForce(0).setBondParameters(2, 2, 3, last_bond, 2e5)
    return cheap


@pytest.mark.parametrize(
    ("cheap", "is_from_an_earlier_release", "message"),
    [
        (chain_of([1.008, 12.011, 14.007, 15.999]), False, "atom 2 is carbon, and by its mass it is nitrogen"),
        (chain_of([1.008, 12.011, 12.011, 32.06], 0.18), True, "atoms 2 and 3 is 0.149 nm long, and not 0.18"),
        (chain_of([3.024, 9.995, 12.01, 16], 0.143), False, None),  # heavier hydrogens, and another force field
        (chain_of([2.014, 12.011, 12.011, 15.999]), False, None),
        (chain_of([0, 10, 14.007, 15]), False, None),
    ],
)
def test_a_guide_loads_for_the_same_elements_only(cheap, is_from_an_earlier_release, message, tmp_path):
    path = tmp_path / "guide.json"
    add_guide(expensive_chain()[0], chain_of([1.008, 12.011, 12.011, 15.999]), budget=50).save(path)
    if is_from_an_earlier_release:
        path.write_text(json.dumps({k: v for k, v in json.loads(path.read_text()).items() if k != "elements"}))
    with pytest.raises(ValueError, match=message) if message else contextlib.nullcontext():
        assert add_guide(expensive_chain()[0], cheap, load=path).correction == "test"
