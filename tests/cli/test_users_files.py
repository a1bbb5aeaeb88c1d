"""The contract of every command that writes: it replaces only its own files, and removes nothing before its checks."""

import argparse
import shutil
from dataclasses import dataclass
from pathlib import Path

import openmm
import pytest
from helpers import DATA, extended

from openmm_gke import cli as command_line

RUN = "run double-well-1d --steps 40 --seed 1 --out out"


@dataclass(frozen=True)
class Command:
    line: str
    again: str
    """How it goes on in its own folder, if it does."""
    slips: tuple[str, ...]
    """Options that are refused, the later in its checks the better."""


COMMANDS = {
    "run": Command(RUN, f"{RUN} --resume --steps 80 --interval 2", ("--kinetic 'custom(z^3)'", "--step-size 1e4")),
    "analyze": Command(
        line := f"analyze {DATA / 'format1'} --out out", line, ("--observable 'distance(0, 9)'", "--frame-time 1")
    ),
    "bias": Command(
        line := "bias double-well-1d --workers 1 --budget 1e-3 --out out",
        line,
        ("--tolerance potental_energy=5", "--observable 'distance(0, 9)'", "--step-size 1e3"),
    ),
    "compare": Command(
        "compare double-well-1d --kinetic U2 --force-evaluations 100 --replicas 2 --tuning-budget 0.1 --out out",
        "",
        ("--observable 'distance(0, 9)'", "--kinetic nope"),
    ),
    "conformers": Command(
        "conformers O --budget 100 --spacing 1 --chains 2 --seed 1 --out out",
        "",
        ("--solvent nope", "--temperature 25", "--chains 99", "--potential nope"),
    ),
    "reproduce": Command(line := "reproduce kinetic-energies --out out", line, ("--beta 2",)),
}


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    """Work stays in this process, and a figure is a few bytes."""
    from contextlib import nullcontext

    from openmm_gke._workers import ThisProcess

    monkeypatch.setattr("openmm_gke.cli.options.local_processes", lambda workers: nullcontext(ThisProcess()))
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, file, **__: file.write(b"Matplotlib"))


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file() and path.name != ".lock"}


def visible(files):
    return [path for path in files if not any(part.startswith(".") for part in path.parts)]


def test_every_command_that_writes_is_listed():
    def writes(module):
        module.add_arguments(parser := argparse.ArgumentParser())
        return "--out" in parser.format_usage()

    assert {name for name, module in command_line._COMMANDS.items() if writes(module)} == set(COMMANDS)


@pytest.mark.parametrize("name", [*list(COMMANDS)[:3], *map(extended, ["compare", "conformers"]), "reproduce"])
def test_a_command_replaces_only_its_own_files_and_removes_nothing_before_its_checks(cli, name):
    command = COMMANDS[name]
    cli(command.line)
    own = contents()
    for slip in command.slips:
        cli(f"{command.line} --overwrite {slip}", 2)
        assert contents() == own

    for path in visible(own):  # a user's file of that name: among the command's own, and alone in the folder
        for others in (own, {}):
            shutil.rmtree("out")
            for file, data in (others | {path: b"mine"}).items():
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(data)
            before = contents()
            # Within a run these belong to it, and a damaged one is mended from the checkpoint.
            is_mended = others and path.name in ("checkpoint.zip", "checkpoint.previous.zip", "velocities.f32")
            is_only_read = others and path.name == "topology.pdb"
            for line in {command.line, command.again} - {"", command.again if is_mended or is_only_read else ""}:
                cli(line, 2)
                assert contents() == before, (line, path)

    Path("out/notes.txt").write_text("mine")
    cli(f"{command.line} --overwrite")
    if command.again:
        cli(command.again)
    assert Path("out/notes.txt").read_text() == "mine"
    assert b"mine" not in [contents()[path] for path in visible(own)]


@pytest.mark.parametrize("name", [name for name, command in COMMANDS.items() if command.again])
def test_the_files_of_an_earlier_release_are_known_by_their_contents_and_a_lookalike_is_not(cli, name):
    command = COMMANDS[name]
    cli(command.line)
    shutil.rmtree("out/.openmm-gke")
    cli(command.again)
    figure = next(Path("out").glob("*.png"))
    figure.write_bytes(b"Matplotlib, but mine")
    assert figure.name in cli(command.again, 2)
    shutil.rmtree("out/.openmm-gke")
    next(path for suffix in (".json", ".csv") if (path := figure.with_suffix(suffix)).exists()).unlink()
    assert "did not write it" in cli(command.again, 2)


def test_a_digest_is_stored_in_the_released_format(cli):
    Path("out/.openmm-gke").mkdir(parents=True)
    Path("out/analysis.png").write_bytes(b"")
    empty = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"
    Path("out/.openmm-gke/analysis.png.sha256").write_text(f"{empty}\n")
    cli(COMMANDS["analyze"].line)
    assert Path("out/analysis.png").read_bytes()


def test_the_refusal_of_a_scripts_folder_does_not_advise_resume(cli):
    Path("out").mkdir()
    Path("out/system.xml").write_text(openmm.XmlSerializer.serialize(openmm.System()))
    message = cli(RUN, 2)
    assert "system.xml" in message and "--resume" not in message


def test_a_run_that_was_killed_while_its_folder_was_created_starts_again(cli, monkeypatch):
    replace = Path.replace

    def killed_at_the_settings(source, target):
        if Path(target) == Path("out/settings.json"):
            raise KeyboardInterrupt
        return replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", killed_at_the_settings)
        cli(RUN, 130)
    assert Path("out/system.xml").exists()
    assert "Wrote 20 frames" in cli(f"{RUN} --resume")


def test_a_users_trajectory_is_not_cut_to_the_length_of_a_checkpoint(cli):
    import mdtraj

    cli(RUN)
    mdtraj.load("out/trajectory.dcd", top="out/topology.pdb").center_coordinates().save("out/trajectory.dcd")
    before = contents()
    assert "trajectory.dcd is not the file that this run wrote" in cli(COMMANDS["run"].again, 2)
    assert contents() == before
