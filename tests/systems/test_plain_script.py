"""Files that a plain OpenMM script, or CHARMM-GUI's, would read give the same System here."""

from pathlib import Path

import inputs
import numpy as np
import openmm
import pytest
from openmm import app
from scipy.linalg import sqrtm
from scipy.spatial.distance import pdist

from openmm_gke import systems
from openmm_gke.systems.files.loader import box_vectors


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs.write_all()


@pytest.mark.parametrize(("forcefield", "per_water"), [("amoeba2018.xml", 2), ("tip3p.xml", 3)])
def test_water_is_rigid_only_if_its_force_field_says_so(forcefield, per_water):
    plain = app.ForceField(forcefield).createSystem(app.PDBFile("water.pdb").topology, constraints=app.HBonds)
    ours = systems.load("water.pdb", forcefield=forcefield, periodic=False).system
    assert ours.getNumConstraints() == plain.getNumConstraints() == per_water * inputs.COUNT


def charmm(parameters="water.prm", coordinates="water.crd", **options):
    return systems.load("water.psf", coordinates=coordinates, parameters=parameters, **options)


@pytest.mark.parametrize(
    "text",
    [
        "../water.prm\n\n! a remark\n",
        "* a title\n*\nopen read card unit 20 name ../water.prm\nread para card unit 20 flex\n",
        "stream inner.str\n",
    ],
)
def test_a_list_of_parameter_files_is_followed(text):
    Path("openmm").mkdir()
    Path("openmm/toppar.str").write_text(text)
    Path("openmm/inner.str").write_text("../water.prm\n")
    found, expected = (charmm(name, periodic=False).system for name in ("openmm/toppar.str", "water.prm"))
    assert openmm.XmlSerializer.serialize(found) == openmm.XmlSerializer.serialize(expected)


@pytest.mark.parametrize(("text", "message"), [("lost.prm", "lists lost.prm, but"), ("toppar.str", "lists itself")])
def test_a_faulty_list_is_named(text, message):
    Path("toppar.str").write_text(text)
    with pytest.raises(ValueError, match=message):
        charmm("toppar.str")


@pytest.mark.parametrize(
    "box", [[1.0, 1.1, 1.2], [1.2, 1.2, 1.2, 109.4712, 109.4712, 109.4712], [1, 1, 1.3, 90, 90, 120]]
)
def test_the_box_of_a_charmm_restart_is_read(box):
    vectors = box_vectors(box)
    cell = sqrtm(vectors @ vectors.T).real  # CHARMM turns its cell so that this matrix is symmetric
    numbers = [f"{10 * value:22.15E}".replace("E", "D") for value in cell[np.tril_indices(3)]]
    crystal = f" !CRYSTAL PARAMETERS\n{''.join(numbers[:3])}\n{''.join(numbers[3:])}\n\n !NATOM"
    Path("water.rst").write_text(inputs.charmm_restart(inputs.POSITIONS, inputs.POSITIONS).replace(" !NATOM", crystal))
    model = charmm(coordinates="water.rst", cutoff=0.4, periodic=True)
    found, positions = np.array([v._value for v in model.system.getDefaultPeriodicBoxVectors()]), model.positions._value
    assert np.linalg.det(found) == pytest.approx(np.linalg.det(vectors))
    assert np.allclose(pdist(positions), pdist(inputs.POSITIONS))
    # The same lattice in the same place: the fractional coordinates differ by a matrix of whole numbers.
    change = np.linalg.lstsq(inputs.POSITIONS @ np.linalg.inv(cell), positions @ np.linalg.inv(found))[0]
    assert np.allclose(change, change.round(), atol=1e-6)


def test_an_amber_topology_in_the_old_format_is_named():
    Path("old.prmtop").write_text("water\n     3     2     2     0     1     0     0     0     0     0     0     0\n")
    with pytest.raises(ValueError, match=r"before Amber 7; convert"):
        systems.load("old.prmtop", coordinates="water.rst7")
