"""Each format gives the System of the plain OpenMM script, and a slip in the input is named."""

import gzip
import shutil
import warnings
from pathlib import Path

import inputs
import numpy as np
import openmm
import pytest
from inputs import POSITIONS, SIDE, WATER
from openmm import app, unit

from openmm_gke import systems
from openmm_gke.systems.files.pdb import pdb_text

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:The solvent is implicit", "ignore:Non-optimal GB")

FILES = {
    "pdb": ("water.pdb", {"forcefield": WATER}),
    "amber": ("water.parm7", {"coordinates": "water.rst7"}),
    "gromacs": ("water.top", {"coordinates": "water.gro"}),
    "charmm": ("water.psf", {"coordinates": "water.crd", "parameters": "water.prm", "box": SIDE}),
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs.write_all()


def load(kind, path=None, **options):
    options = {"cutoff": 0.4} | FILES[kind][1] | options
    return systems.load(path or FILES[kind][0], **options)


def state_of(system, positions):
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    return context.getState(energy=True, positions=True)


def energy(model):
    return state_of(model.system, model.positions).getPotentialEnergy()._value


def script(kind, **options):
    if kind == "pdb":
        file = app.PDBFile("water.pdb")
        system = app.ForceField(WATER).createSystem(file.topology, **options)
    elif kind == "amber":
        file = app.AmberInpcrdFile("water.rst7")
        system = app.AmberPrmtopFile("water.parm7", periodicBoxVectors=file.boxVectors).createSystem(**options)
    elif kind == "gromacs":
        file = app.GromacsGroFile("water.gro")
        system = app.GromacsTopFile("water.top", file.getPeriodicBoxVectors()).createSystem(**options)
    else:
        file, psf = app.CharmmCrdFile("water.crd"), app.CharmmPsfFile("water.psf")
        if "nonbondedMethod" in options:
            psf.setBox(SIDE, SIDE, SIDE)
        system = psf.createSystem(app.CharmmParameterSet("water.prm"), **options)
    return systems.Model(system, None, file.positions)


@pytest.mark.parametrize("kind", FILES)
def test_the_energy_is_that_of_the_plain_script(kind):
    box = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.4 * unit.nanometer}
    assert energy(load(kind)) == pytest.approx(energy(script(kind, **box, constraints=app.HBonds)), rel=1e-9)
    ours = load(kind, constraints="none", switch_distance=3 * unit.angstrom, ewald_tolerance=1e-4, hydrogen_mass=2)
    theirs = script(kind, **box, rigidWater=False, switchDistance=0.3 * unit.nanometer, ewaldErrorTolerance=1e-4)
    assert energy(ours) == pytest.approx(energy(theirs), rel=1e-9)
    assert ours.system.getParticleMass(1) == 2 * unit.dalton
    droplet = load(kind, periodic=False, cutoff=None, box=None)
    assert energy(droplet) == pytest.approx(energy(script(kind, constraints=app.HBonds)), rel=1e-9)


@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_line_endings_change_nothing(kind, encoding):
    expected = energy(load(kind))
    inputs.write_all(encoding=encoding, newline="\r\n")
    assert energy(load(kind)) == expected


def test_the_contents_tell_the_format_where_programs_share_a_suffix():
    shutil.copy("water.parm7", "amber.top")
    Path("AMBER.CRD.gz").write_bytes(gzip.compress(Path("water.rst7").read_bytes()))
    assert energy(load("amber", "amber.top", coordinates="AMBER.CRD.gz")) == energy(load("amber"))


def test_coordinates_come_from_any_format():
    expected, model = energy(load("pdb")), load("pdb")
    Path("state.xml").write_text(openmm.XmlSerializer.serialize(state_of(model.system, model.positions)))
    for name in ("water.gro", "water.crd", "state.xml"):
        assert energy(load("pdb", coordinates=name)) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("order", [1, -1])
def test_the_displacements_in_a_charmm_restart_are_not_taken_for_positions(order):
    displacements = np.random.default_rng(1).normal(scale=1e-3, size=POSITIONS.shape)
    Path("water.res").write_text(inputs.charmm_restart(*[POSITIONS, displacements][::order]))
    assert energy(load("charmm", coordinates="water.res")) == pytest.approx(energy(load("charmm")), rel=1e-9)


@pytest.mark.parametrize("solvent", ["HCT", "OBC2", "GBn2"])
def test_implicit_solvent_in_every_format(solvent):
    def solvation(kind):
        options = {"cutoff": None, "box": None}
        return energy(load(kind, implicit_solvent=solvent, **options)) - energy(load(kind, periodic=False, **options))

    assert solvation("gromacs") == pytest.approx(solvation("pdb"), rel=1e-9)
    assert solvation("pdb") < -100
    assert energy(load("charmm", implicit_solvent=solvent, cutoff=None, box=None)) == pytest.approx(
        energy(script("charmm", constraints=app.HBonds, implicitSolvent=getattr(app, solvent))), rel=1e-9
    )
    prmtop, crd = inputs.amber("alanine-dipeptide-gbsa/alanine-dipeptide")
    system = app.AmberPrmtopFile(prmtop).createSystem(constraints=app.HBonds, implicitSolvent=getattr(app, solvent))
    expected = energy(systems.Model(system, None, app.AmberInpcrdFile(str(crd)).positions))
    assert energy(systems.load(prmtop, coordinates=crd, implicit_solvent=solvent)) == pytest.approx(expected, rel=1e-9)


def test_implicit_solvent_is_recognized_from_the_forces_and_never_from_a_path():
    Path("implicit_obc.xml").write_text(f'<ForceField><Include file="{WATER}"/></ForceField>')
    Path("mine.xml").write_text('<ForceField><Include file="implicit/obc2.xml"/></ForceField>')
    assert energy(load("pdb", forcefield="implicit_obc.xml")) == energy(load("pdb"))
    with pytest.warns(UserWarning, match="solvent is implicit, but the structure also holds 27 waters"):
        assert not load("pdb", forcefield=[WATER, "mine.xml"], cutoff=None).system.usesPeriodicBoundaryConditions()


def test_a_missing_or_empty_box_is_named_with_its_override():
    Path("none.pdb").write_text(inputs.pdb(side=None))
    Path("cell.pdb").write_text(inputs.pdb(side=2.5))
    with pytest.warns(UserWarning) as caught:
        load("pdb", "none.pdb")
    assert ["droplet" in str(caught[0].message), "ignored: cutoff=" in str(caught[1].message)] == [True, True]
    with pytest.warns(UserWarning, match="nearly empty.*periodic=False"):
        load("pdb", "cell.pdb")
    assert load("pdb", "cell.pdb", periodic=True).system.usesPeriodicBoundaryConditions()
    assert energy(load("pdb", "none.pdb", box=[9.3 * unit.angstrom] * 3 + [90] * 3)) == pytest.approx(
        energy(load("pdb"))
    )


def test_an_assembly_is_read_and_its_other_models_are_named():
    atoms = "".join(line for line in inputs.pdb(side=None).splitlines(True) if line.startswith("HETATM"))
    Path("two.pdb1").write_text("".join(f"MODEL        {number}\n{atoms}ENDMDL\n" for number in (1, 2)))
    with pytest.warns(UserWarning, match="2 models, and only the first"):
        assert energy(load("pdb", "two.pdb1", box=SIDE)) == pytest.approx(energy(load("pdb")))


@pytest.mark.parametrize("is_prepared", [False, True])
def test_a_serialized_system_must_fit_its_structure(is_prepared):
    model = load("pdb")
    if is_prepared:
        systems.prepare_system(model.system)
    Path("system.xml").write_text(openmm.XmlSerializer.serialize(model.system))
    Path("placeholder.pdb").write_text(inputs.pdb(side=0.1))
    Path("reordered.pdb").write_text(inputs.pdb(order=(1, 2, 0)))
    assert energy(systems.load("placeholder.pdb", system="system.xml")) == energy(model)
    with pytest.raises(ValueError, match=r"atom 0 \(H1 of HOH 101\).*same order"):
        systems.load("reordered.pdb", system="system.xml")


@pytest.mark.parametrize("mass", [1.5, 3, 3.024, 4])
def test_repartitioned_masses_are_not_taken_for_other_elements(mass):
    model, text = systems.alanine_dipeptide(), Path("peptide.pdb")
    text.write_text(pdb_text(model.topology, state_of(model.system, model.positions)))
    system = systems.load(text, forcefield="amber14-all.xml", hydrogen_mass=mass).system
    Path("system.xml").write_text(openmm.XmlSerializer.serialize(system))
    assert systems.load(text, system="system.xml").system.getParticleMass(21) == mass * unit.dalton


def edit(name, old, new):
    text = Path(name).read_text(encoding="utf-8")
    assert old in text
    Path(name).write_text(text.replace(old, new, 1), encoding="utf-8")


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("pdb", {"cutoff": None}, r"box is 0.93 x 0.93 x 0.93 nm.*at most 0.465 nm.*cutoff="),
        ("pdb", {"box": 1000}, "PME grid"),
        ("pdb", {"box": [1, 1, 1, 10, 90, 170]}, "angles"),
        ("pdb", {"periodic": True, "implicit_solvent": "obc2"}, "solvent is implicit"),
        ("pdb", {"switch_distance": 0.5}, "below the cutoff"),
        ("pdb", {"constraints": "none", "hydrogen_mass": 10}, r"leaves atom 0 .* -1.98 Da"),
        ("pdb", {"coordinates": "water.rst7"}, "has 81 atoms, but water.rst7 has 648"),
        ("amber", {"coordinates": None}, "holds no positions"),
        ("amber", {"forcefield": WATER}, "forcefield= does not apply"),
        ("amber", {"coordinates": "water.psf"}, "holds no coordinates"),
        ("amber", {"path": "water.gro"}, "coordinates only"),
        ("gromacs", ("water.top", "water.itp", "other.itp"), "other.itp.*include_dir="),
        ("gromacs", ("water.top", "[ system ]", "[ position_restraints ]\n1 1 9 9 9\n[ system ]"), "would ignore"),
        ("gromacs", ("water.gro", "   OW    1", "  HW1    1"), r"atom 0 .* is HW1 in water.gro"),
        ("gromacs", ("water.gro", "2   0.096", "2   1.026"), "opposite sides of the box"),
        ("charmm", {"parameters": None}, "parameters="),
        ("charmm", {"box": None, "periodic": True}, "needs a box"),
        ("charmm", ("water.psf", "!NTHETA", "!OTHER"), "no section !NTHETA"),
        ("charmm", ("water.prm", "HT OT HT 55.0 104.52", ""), "Missing angle"),
        ("charmm", ("water.crd", "   81\n", "*\n"), "water.crd"),
    ],
)
def test_a_slip_is_refused_with_its_cause(kind, change, cause):
    if isinstance(change, tuple):
        edit(*change)
    with pytest.raises(ValueError, match=cause):
        load(kind, **change if isinstance(change, dict) else {})


@pytest.mark.parametrize("name", ["water.parm7", "water.rst7", "water.top", "water.gro", "water.psf", "water.crd"])
def test_a_file_that_is_cut_short_is_refused(name):
    kind = next(kind for kind, (path, options) in FILES.items() if name in (path, *options.values()))
    data = Path(name).read_bytes()
    for share in (0, 0.002, 0.3, 0.6):
        Path(name).write_bytes(data[: int(share * len(data))])
        with pytest.raises(ValueError, match="water"), warnings.catch_warnings(action="ignore"):
            load(kind)


@pytest.mark.parametrize(
    ("kind", "name", "end"),
    [
        ("amber", "water.rst7", ""),
        ("amber", "water.parm7", ""),
        ("gromacs", "water.gro", ""),
        ("pdb", "water.pdb", "\nTER"),
        ("charmm", "water.psf", "\n\n       0 !NPHI"),
    ],
)
def test_a_file_that_ends_inside_its_last_number_is_refused_and_a_whole_one_needs_no_line_break(kind, name, end):
    expected, text = energy(load(kind)), Path(name).read_text().rstrip()
    Path(name).write_text(text)
    assert energy(load(kind)) == expected
    for cut in (1, 2, 3) if kind != "charmm" else (1,):
        Path(name).write_text((text.partition(end)[0].rstrip() if end else text)[: -cut - 24 * (kind == "pdb")])
        with pytest.raises(ValueError, match=f"{name} is cut short"):
            load(kind)


def test_in_a_free_format_such_an_end_draws_a_warning():
    Path("water.prm").write_text(inputs.CHARMM_PARAMETERS.partition("82\n\nEND")[0])
    with pytest.warns(UserWarning, match="water.prm may be cut short.*1.76'"):
        load("charmm")


@pytest.mark.parametrize("name", ["water.parm7", "water.rst7", "water.top", "water.gro", "water.psf", "water.crd"])
def test_the_cut_is_named_in_the_place_of_a_parsers_exception(name):
    kind = next(kind for kind, (path, options) in FILES.items() if name in (path, *options.values()))
    lines = Path(name).read_text().splitlines(keepends=True)
    Path(name).write_text("".join(lines[: len(lines) * 6 // 10]))
    with pytest.raises(ValueError, match=f"{name}.*cut short") as caught:
        load(kind)
    assert "Error:" not in str(caught.value)


@pytest.mark.parametrize("decimals", [1, 3, 5, 8])
def test_a_gro_file_has_any_number_of_decimals(decimals):
    positions, lines = (POSITIONS + np.pi / 100).round(decimals), inputs.gro().splitlines()
    for index, point in enumerate(positions, start=2):
        lines[index] = lines[index][:20] + "".join(f"{x:{decimals + 5}.{decimals}f}" for x in (*point, 1, -2, 3))
    Path("water.gro").write_text("\n".join([*lines, ""]))
    assert np.array_equal(load("gromacs").positions._value, positions)


def test_dropped_alternate_locations_are_counted():
    expected, lines = energy(load("pdb")), inputs.pdb().splitlines(keepends=True)
    index = next(index for index, line in enumerate(lines) if line.startswith("HETATM"))
    first = lines[index]
    lines[index] = f"{first[:16]}A{first[17:]}{first[:16]}B{first[17:30]}   5.000{first[38:]}"
    Path("water.pdb").write_text("".join(lines))
    with pytest.warns(UserWarning, match="several locations. The first of each is used, and 1 others are dropped"):
        assert energy(load("pdb")) == expected


def test_repeated_atom_names_are_kept_if_the_system_has_those_atoms():
    model = load("pdb")
    Path("system.xml").write_text(openmm.XmlSerializer.serialize(model.system))
    Path("same.pdb").write_text(inputs.pdb().replace(" H2 ", " H1 "))
    assert energy(again := systems.load("same.pdb", system="system.xml")) == energy(model)
    assert [atom.name for atom in again.topology.atoms()][:3] == ["O", "H1", "H1"]
    assert energy(load("gromacs", coordinates="same.pdb")) == pytest.approx(energy(load("gromacs")))
    with pytest.warns(UserWarning, match="Of the 81 atoms .* 27 repeat a name") as caught, pytest.raises(ValueError):
        load("pdb", "same.pdb")
    assert len(caught) == 1


def test_included_files_are_found_in_another_folder():
    expected = energy(load("gromacs"))
    Path("fields").mkdir()
    Path("water.itp").rename("fields/water.itp")
    edit("water.top", "[ angles ]", "[ Angles ]")
    assert energy(load("gromacs", include_dir="fields")) == expected


def test_a_written_structure_reads_back_whole_when_names_and_numbers_repeat():
    model = load("pdb")
    for atom in model.topology.atoms():
        atom.name, atom.residue.id = atom.name[0], "7"
    Path("again.pdb").write_text(pdb_text(model.topology, state_of(model.system, model.positions)))
    again = app.PDBFile("again.pdb")
    assert again.topology.getNumResidues() == 27
    assert np.allclose(again.getPositions(asNumpy=True)._value, POSITIONS)
