"""Sample the conformers of a small molecule, or of each in a file, under a quantum or machine-learned potential."""

import argparse
import re
import sys
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import openmm

from .._files import write_csv
from .._interrupts import if_interrupted
from .._outputs import Outputs
from ..conformers import Ensemble, files, sample_conformers
from ..conformers.potentials import XTB, named_potential
from ..conformers.sampling import (
    LARGEST_BUDGET,
    LARGEST_SPACING,
    MOST_CHAINS,
    SMALLEST_BUDGET,
    checked_temperature,
    usual_chains,
)
from ..systems import Model, small_molecule
from ..systems.small_molecules.reading import Record, records_of
from . import options as shared
from . import values
from .messages import one_line, with_flags

_OVERVIEW = "molecules.csv"
_HEADINGS = ("record", "name", "folder", "verdict", "conformers", "largest_share", "stderr", "evaluations", "message")
_LONGEST_NAME = 40
_SOME_HAVE_FAILED = 3  # the exit status


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("molecule", metavar="MOLECULE", help="a SMILES string in quotes, or an SDF, MOL or SMILES file")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder of the job and its results")
    parser.add_argument(
        "--potential", default=XTB[0], help=f"{' or '.join(XTB)}, or a name of openmm-ml's; default {XTB[0]}"
    )
    parser.add_argument("--solvent", help="xTB's implicit solvent (ALPB), such as water or chcl3; default none")
    parser.add_argument("--temperature", type=values.measure(values.TEMPERATURE), help="K, or as 37C; default 300")
    parser.add_argument(
        "--budget",
        type=values.count(LARGEST_BUDGET, SMALLEST_BUDGET),
        default=3000,
        help="expensive evaluations for each molecule; default 3000",
    )
    parser.add_argument("--tolerance", type=values.positive_number, help="stop once no share has a larger error")
    parser.add_argument(
        "--spacing", type=values.count(LARGEST_SPACING), help="evaluations of the guide between frames; default 1000"
    )
    parser.add_argument("--chains", type=values.count(MOST_CHAINS, 2), help="default: one for each worker, at least 4")
    parser.add_argument("--seed", type=values.seed, help="default: a random one")
    parser.add_argument("--overwrite", action="store_true", help="discard the job in DIR, instead of continuing it")
    shared.add_executor(parser)


def execute(options: argparse.Namespace) -> int:
    potential, records = named_potential(options.potential, options.solvent), records_of(options.molecule)
    checked_temperature(options.temperature or 300)
    with if_interrupted("The same command continues the job."), shared.executor(options) as (executor, workers):
        sample = partial(_sample, options, potential, executor, options.chains or usual_chains(options.budget, workers))
        if records[1:]:
            return _sample_each(records, options, sample)
        print(sample(records[0], options.out))
    print(f"Wrote {', '.join(files.NAMES)} to {options.out}")
    return 0


def _sample(
    options: argparse.Namespace,
    potential: Callable[[Model], openmm.System],
    executor: Executor,
    chains: int,
    record: Record,
    folder: Path,
) -> Ensemble:
    Outputs(folder, files.NAMES, options.overwrite).check()
    given = shared.given(options, ("temperature", "budget", "seed", "tolerance", "spacing", "overwrite"))
    model = small_molecule(record.read())
    ensemble = sample_conformers(potential, model, **given, chains=chains, directory=folder, executor=executor)
    files.write_files(ensemble, folder, options.overwrite, record.name)
    return ensemble


def _sample_each(records: list[Record], options: argparse.Namespace, sample: Callable[[Record, Path], Ensemble]) -> int:
    """Give each molecule a folder, and a row in the overview as soon as it has ended."""
    overview, rows, status = Outputs(options.out, [_OVERVIEW], options.overwrite), list[tuple](), 0
    overview.check()
    for number, record in enumerate(records, start=1):
        folder = f"{number}-{re.sub(r'[^A-Za-z0-9]+', '-', record.name)[:_LONGEST_NAME].strip('-')}".rstrip("-")
        print(f"Molecule {number} of {len(records)}: {record.name or folder}", flush=True)
        try:
            print(ensemble := sample(record, options.out / folder), flush=True)
        except (ValueError, openmm.OpenMMException) as error:
            message, status = one_line(with_flags(error, vars(options), [record.text])), _SOME_HAVE_FAILED
            print(f"warning: molecule {number} is left out: {message}", file=sys.stderr)
            rows.append((number, record.name, "", "failed", "", "", "", "", message))
        else:
            verdict, first = "converged" if ensemble.converged else "not converged", ensemble.conformers[0]
            numbers = len(ensemble.conformers), f"{first.share:.4g}", f"{first.stderr:.2g}", ensemble.evaluations
            rows.append((number, record.name, folder, verdict, *numbers, " ".join(ensemble.problems)))
        with overview.writing() as out:
            write_csv(out / _OVERVIEW, [_HEADINGS, *rows])
    print(f"Wrote a folder for each molecule, and {_OVERVIEW}, to {options.out}")
    return status
