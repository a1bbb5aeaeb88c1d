"""A trajectory from another program gives the right values, or says what is lost, assumed or wrong."""

import functools
import gzip
import io
import json
import re
import shlex
import struct
import warnings
from pathlib import Path

import inputs
import mdtraj
import numpy as np
import openmm
import pytest
from helpers import VILLIN, extended
from hypothesis import given
from hypothesis import strategies as st
from openmm import app

from openmm_gke import systems
from openmm_gke.cli import main
from openmm_gke.runs.trajectory_file import TrajectoryFile, headers, readers
from openmm_gke.runs.trajectory_file.molecules import links_of_molecules

pytestmark = pytest.mark.filterwarnings(
    "error::UserWarning", "ignore::mdtraj.utils.validation.TypeCastPerformanceWarning"
)


@pytest.fixture(autouse=True)
def _in_small_chunks(cli, monkeypatch):
    monkeypatch.setattr("openmm_gke.runs.recorded._COORDINATES_IN_MEMORY", 7 * 66)
    monkeypatch.setattr("openmm_gke.runs.report.write_figure", lambda *_: None)
    monkeypatch.setattr(headers, "_BLOCK", 1000)


@functools.cache
def dipeptide():
    model = systems.alanine_dipeptide()
    return np.array(model.positions._value), mdtraj.Topology.from_openmm(model.topology)


def peptide(count=30, box=None, angles=(90, 90, 90), wander=0.0):
    """Frames about the origin, so that a box there splits the molecule. Its first frame is saved as top.pdb."""
    (start, topology), rng = dipeptide(), np.random.default_rng(1)
    xyz = start - start.mean(axis=0) + rng.normal(0, 0.004, (count, 22, 3)) + rng.normal(0, wander, (count, 1, 3))
    frames = mdtraj.Trajectory(xyz, topology, 2.0 * np.arange(count))
    frames[0].save("top.pdb")
    if box:
        frames.unitcell_lengths, frames.unitcell_angles = np.full((count, 3), box), np.tile(angles, (count, 1))
    return frames


def wrapped(frames):
    frames, box = frames[:], frames.unitcell_vectors
    frames.xyz = frames.xyz @ np.linalg.inv(box) % 1 @ box
    return frames


def read(name, topology="top.pdb", periodic=None):
    file = TrajectoryFile(Path(name), topology and Path(topology), periodic)
    with file.chunks() as chunks:
        frames = mdtraj.join(list(chunks), check_topology=False)
    return frames, file.times(frames.time)


def series(cli, line):
    cli(f"analyze {line} --out out")
    return np.genfromtxt("out/analysis_series.csv", delimiter=",", skip_header=1)[:, -1]


def shape(frames):
    return frames.xyz - frames.xyz[:, :1]


@pytest.mark.parametrize(("name", "topology"), [("x.xtc", "x.gro"), ("x.dcd", "top.pdb"), ("x.gro", None)])
def test_a_split_molecule_gives_the_rmsd_of_the_whole_one(cli, name, topology):
    whole = peptide(box=3, angles=(60, 60, 90), wander=0.3)
    wrapped(whole).save("x.gro"), wrapped(whole).save(name)
    line = f"{name} {f'--topology {topology}' if topology else ''} --observable all"
    assert series(cli, line) == pytest.approx(mdtraj.rmsd(whole[:], whole[0]), abs=1e-3)
    assert mdtraj.rmsd(wrapped(whole), wrapped(whole)[0]).mean() > 0.5


@given(st.sampled_from([(90, 90, 90), (60, 60, 90), (70.5, 109.5, 70.5)]), st.floats(1.5, 9), st.integers(0, 99))
def test_a_molecule_with_no_listed_bonds_is_made_whole_in_any_box_from_any_images(angles, side, seed):
    (start, topology), rng = dipeptide(), np.random.default_rng(seed)
    bare = topology.copy()
    bare._bonds = []
    frames = mdtraj.Trajectory(np.array([start] * 2), bare, None, np.full((2, 3), side), np.tile(angles, (2, 1)))
    frames.xyz = frames.xyz + rng.integers(-3, 4, (2, 22, 3)) @ frames.unitcell_vectors
    links_of_molecules(frames, across_residues=True).join(frames)
    assert np.allclose(shape(frames), start - start[0], atol=1e-4)


def test_chains_that_touch_stay_together_for_an_rmsd_although_each_is_wrapped_by_itself(cli):
    one = peptide(box=4, wander=0.3)
    other = one[:]
    other.xyz += np.float32([0, 0, 0.6])
    pair = one.stack(other)
    apart = pair[:]
    for atoms in (slice(22), slice(22, 44)):
        apart.xyz[:, atoms] -= 4 * np.floor(apart.xyz[:, atoms].mean(axis=1, keepdims=True) / 4)
    apart.save("x.dcd"), apart[0].save("top.pdb")
    assert mdtraj.rmsd(apart[:], apart[0]).max() > 1
    expected = mdtraj.rmsd(pair[:], pair[0])
    assert series(cli, "x.dcd --topology top.pdb --periodic --observable all") == pytest.approx(expected, abs=1e-3)


FAR = "x.dcd --topology top.pdb --observable 'distance(0, 22)'"


def two_molecules(box):
    """Their first atoms are 1.5 nm apart."""
    one = peptide(box=box)
    other = one[:]
    other.xyz += np.float32([1.5, 0, 0])
    one.stack(other).save("x.dcd"), one.stack(other)[0].save("top.pdb")


def test_a_cell_of_one_angstrom_is_none(cli):
    two_molecules(0.1)
    assert series(cli, FAR) == pytest.approx(1.5, abs=1e-4)


@pytest.mark.parametrize(("box", "assumed", "flag"), [(2, 1.5, "--periodic"), (2.5, 1, "--no-periodic")])
def test_a_cell_in_doubt_is_told_of_where_it_matters_and_a_flag_settles_it(cli, capfd, box, assumed, flag):
    two_molecules(box)
    assert f"pass {flag}" in cli("analyze x.dcd --topology top.pdb --observable 'distance(0, 1)' --out out")
    with warnings.catch_warnings(action="always"):
        assert series(cli, FAR) == pytest.approx(assumed, abs=1e-4)
        assert main(shlex.split(f"analyze {FAR} --out out --json")) == 0
    said = capfd.readouterr()
    assert said.err.count("depends on the box") == 1 and f"pass {flag}" in said.err
    assert json.loads(said.out)["periodic"] == (flag == "--no-periodic")
    assert series(cli, f"{FAR} --periodic") == pytest.approx(box - 1.5, abs=1e-4)
    assert series(cli, f"{FAR} --no-periodic") == pytest.approx(1.5, abs=1e-4)


def test_a_solvent_or_a_split_molecule_shows_that_a_box_of_the_default_size_is_real():
    wrapped(peptide(box=2)).save("x.dcd")
    assert read("x.dcd")[0].unitcell_lengths is not None
    Path("water.pdb").write_text(inputs.pdb(side=2))
    assert read("water.pdb", None)[0].unitcell_lengths is not None


def test_periodic_needs_a_box(cli):
    peptide().save("x.dcd")
    assert "--periodic needs a box" in cli("analyze x.dcd --topology top.pdb --periodic --out out", 2)


@pytest.mark.parametrize("topology", ["top.pdb", "top.prmtop"])
@pytest.mark.parametrize("swapped", [(6, 7), (1, 11), (8, 14)])
def test_two_atoms_in_one_anothers_place_are_refused(topology, swapped):
    prmtop, crd = inputs.amber("alanine-dipeptide-gbsa/alanine-dipeptide")
    frame = mdtraj.load(crd.with_suffix(".pdb"))
    frame.save("top.pdb"), frame.save("x.dcd"), Path("top.prmtop").write_bytes(prmtop.read_bytes())
    read("x.dcd", topology)
    frame.xyz[:, swapped] = frame.xyz[:, swapped[::-1]]
    frame.save("x.dcd")
    with pytest.raises(ValueError, match=r"bonds of top.* do not fit x.dcd.*another order"):
        read("x.dcd", topology)


@pytest.mark.extended
def test_a_solvated_protein_with_a_gap_and_beads_fit_their_topologies():
    villin = mdtraj.load(VILLIN)
    villin = villin.atom_slice(villin.topology.select("not resid 10 to 14"))
    villin.save("top.pdb"), wrapped(villin).save("x.dcd")
    protein = villin.topology.select("resid 0 to 9")
    assert np.allclose(*(shape(one.atom_slice(protein)) for one in (read("x.dcd")[0], villin)), atol=1e-4)
    beads = peptide().atom_slice(dipeptide()[1].select("element C N"))
    beads.xyz *= 3
    beads[0].save("top.pdb"), beads.save("x.dcd")
    assert len(read("x.dcd")[0]) == 30


CUT = "cannot be read, since the file is cut short"


@pytest.mark.parametrize("suffix", ["dcd", "xtc", "trr", "nc", "gro", "pdb", "xyz", "lammpstrj", "mdcrd"])
def test_a_whole_file_draws_no_warning_and_the_frames_that_a_cut_loses_are_counted(suffix):
    frames = peptide(box=3)
    frames.save(name := f"x.{suffix}")
    assert np.allclose(shape(read(name)[0]), shape(frames), atol=2e-3)
    data = Path(name).read_bytes()
    Path(name).write_bytes(data[: round(len(data) * 20.5 / 30)])
    with pytest.warns(UserWarning, match="Only") as caught:
        kept = read(name)[0]
    used, total = map(int, re.match(r"Only (\d+) of the (\d+) frames", str(caught[0].message)).groups())
    assert (used, len(caught)) == (len(kept), 1)
    assert total == (30 if suffix in ("dcd", "nc") else used + 1)  # only those two announce their frames
    assert 18 <= used <= 20
    assert np.allclose(shape(kept), shape(frames[:used]), atol=2e-3)


@pytest.mark.parametrize("suffix", ["dcd", "nc"])
def test_the_frames_of_a_second_file_that_was_appended_are_counted(suffix):
    peptide(30).save(name := f"x.{suffix}"), peptide(12).save(f"y.{suffix}")
    Path(name).write_bytes(Path(name).read_bytes() + Path(f"y.{suffix}").read_bytes())
    with pytest.warns(UserWarning, match=f"Only 30 of the 42 frames .* the last 12 {CUT}"):
        assert len(read(name)[0]) == 30


def test_frames_with_nan_or_zeros_are_left_out_and_the_others_keep_their_times():
    frames = peptide()
    frames.xyz[25:, 3], frames.xyz[[0, 9], 2:20, 1] = np.nan, 0
    frames.save("x.trr")
    with pytest.warns(UserWarning, match="Only 23 of the 30.* 5 have .*NaN.* frame 25 on; 2 have zeros .* frame 0 on"):
        kept, times = read("x.trr")
    assert np.array_equal(times, np.delete(frames.time, [0, 9, *range(25, 30)]))
    assert np.array_equal(kept.xyz[0], frames.xyz[1])


def test_a_plane_is_not_taken_for_damage():
    frames = peptide()
    frames.xyz[..., 2] = 0
    frames.save("x.dcd")
    assert len(read("x.dcd")[0]) == 30


def dcd_by(writer):
    """Its header says 500 steps of 2 for each frame."""
    peptide().save("x.dcd")
    data = bytearray(Path("x.dcd").read_bytes())
    data[16:20], data[44:48], data[100:180] = struct.pack("<i", 500), struct.pack("<f", 2), writer.ljust(80)
    Path("x.dcd").write_bytes(data)
    return read("x.dcd")[1]


def test_no_time_is_invented():
    frames = peptide(box=3)
    frames.save("x.gro")
    assert np.array_equal(read("x.gro")[1], frames.time)
    Path("x.gro").write_text(re.sub(r", t= *[\d.]+", "", Path("x.gro").read_text()))
    with mdtraj.formats.NetCDFTrajectoryFile("x.nc", "w") as file:
        file.write(10 * frames.xyz)
    assert read("x.gro")[1] is read("x.nc")[1] is dcd_by(b"Written by LAMMPS") is dcd_by(b"GENERATED BY CP2K") is None
    assert np.diff(dcd_by(b"REMARKS FILENAME=x.dcd CREATED BY NAMD")) == pytest.approx(48.888, rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", extended("latin-1")])
def test_a_topology_is_read_in_every_encoding_that_run_reads(encoding):
    inputs.write_all(encoding=encoding, newline="\r\n")
    Path("bare.pdb").write_text(inputs.pdb()[inputs.pdb().index("HETATM") :], encoding)  # a mark before the first atom
    water = app.PDBFile(io.StringIO(inputs.pdb()))
    app.PDBxFile.writeFile(water.topology, water.positions, "water.cif")
    Path("water.cif.gz").write_bytes(gzip.compress(f"# Müller\n{Path('water.cif').read_text()}".encode(encoding)))
    counts = {"bare.pdb": 81, "water.cif.gz": 81, "water.gro": 81, "water.psf": 81, "water.parm7": 648}
    for name, count in counts.items():
        assert readers.read_topology(Path(name), Path("bare.pdb")).n_atoms == count


def test_a_pdb_trajectory_is_read_one_model_at_a_time_with_each_models_box(monkeypatch):
    frames, models, lines_of = peptide(box=3), [], readers.pdb_lines.lines_of
    for index, frame in enumerate(frames):
        frame.unitcell_lengths += index / 10
        frame.save("one.pdb")
        models.append(re.sub("(?m)^(MODEL|ENDMDL).*\n", "", Path("one.pdb").read_text()))  # as VMD writes them
    Path("x.pdb.gz").write_bytes(gzip.compress("".join(models).encode("utf-16")))
    again = read("x.pdb.gz", None)[0]
    assert np.allclose(again.xyz, frames.xyz, atol=1e-4)
    assert again.unitcell_lengths[:, 0] == pytest.approx(3 + np.arange(30) / 10)
    seen = []
    monkeypatch.setattr(readers.pdb_lines, "lines_of", lambda path: (seen.append(1) or one for one in lines_of(path)))
    next(readers.read_chunks(Path("x.pdb.gz"), frames.topology, 3))
    assert len(seen) < 4 * len(models[0].splitlines())


def test_repeated_names_and_alternate_locations_are_read_as_run_reads_them():
    frames = peptide()
    frames.save("x.pdb"), frames.save("x.dcd")
    text = Path("x.pdb").read_text()
    Path("same.pdb").write_text(text.replace(" HB2 ", " HB1 "))
    for name in ("x.dcd", "same.pdb"):
        assert np.allclose(read(name, "same.pdb")[0].xyz, frames.xyz, atol=1e-4)
    Path("two.pdb").write_text(re.sub(r"(?m)^(ATOM.{8} CB ) (.{13}).{8}(.*\n)", r"\g<0>\1B\2  99.000\3", text))
    with pytest.warns(UserWarning, match="several locations"):
        assert np.allclose(read("two.pdb", None)[0].xyz, frames.xyz, atol=1e-4)


def test_empty_files_and_a_blow_up_at_the_start_are_named(cli):
    frames = peptide()
    frames.xyz[:] = np.nan
    frames.save("nan.dcd"), Path("none.pdb").touch(), Path("none.dcd").touch(), Path("end.pdb").write_text("END\n")
    Path("nbsp.pdb").write_text(re.sub(r"(?m)^(ATOM.{26}) ", "\\1\xa0", Path("top.pdb").read_text()), "utf-8")
    for line, cause in {
        "nbsp.pdb --topology top.pdb": "a character that is not ASCII",
        "none.pdb": "none.pdb is empty",
        "end.pdb": "end.pdb holds no atoms",
        "none.dcd --topology top.pdb": "none.dcd is empty",
        "nan.dcd --topology top.pdb": "coordinates that are missing or NaN",
    }.items():
        assert cause in cli(f"analyze {line} --out out", 2)


@pytest.mark.extended
def test_a_run_that_started_from_split_molecules_is_analyzed_whole(cli):

    frame, model = wrapped(peptide(box=3))[0], systems.alanine_dipeptide()
    for force in model.system.getForces():
        if isinstance(force, openmm.NonbondedForce):
            force.setNonbondedMethod(force.CutoffPeriodic), force.setExceptionsUsePeriodicBoundaryConditions(True)
        elif hasattr(force, "setUsesPeriodicBoundaryConditions"):
            force.setUsesPeriodicBoundaryConditions(True)
    frame.save("split.pdb"), Path("system.xml").write_text(openmm.XmlSerializer.serialize(model.system))
    cli("run split.pdb --system system.xml --steps 400 --substeps 2 --seed 1 --out run")
    assert 0 < json.loads(cli("analyze run --observable all --json"))["results"]["rmsd(all)"]["mean"] < 0.15
