"""How often a run's error bars cover the true mean, over many seeds: python benchmarks/error_bars.py [SYSTEM ...]

It takes about a quarter of an hour on one core. Each run is judged at several lengths.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np

from openmm_gke.cli import main
from openmm_gke.runs.averages import averages
from openmm_gke.runs.recorded import read_log
from openmm_gke.runs.settings import Settings

# The flags, the seeds, and the frames at which a run is judged.
CASES = {
    "double-well-1d": ("--steps 6000 --interval 10", 150, (20, 60, 200, 600)),
    "wca": ("--steps 12000 --interval 10 --friction 4 --step-size 0.016", 40, (20, 120, 400, 1200)),
    "alanine-dipeptide": ("--steps 50000 --interval 100 --friction 5", 40, (20, 60, 200, 500)),
}
QUANTITIES = ("temperature", "potential_energy")


def one_run(system, flags, seed):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        with mock.patch("openmm_gke.runs.summary.write_figure"):
            assert main(["run", system, *flags.split(), "--seed", str(seed), "--out", folder]) == 0
        return Settings.read(Path(folder)), read_log(Path(folder))


def report(system):
    flags, seeds, lengths = CASES[system]
    runs = [one_run(system, flags, seed) for seed in range(seeds)]
    # The mean over all seeds is several times as precise as any one run.
    truth = {"temperature": runs[0][0].temperature}
    truth["potential_energy"] = np.mean([log["potential_energy"][20:] for _, log in runs])
    totals = {True: [], False: []}
    for frames in lengths:
        covered = {True: [], False: []}
        for settings, log in runs:
            results = averages(settings, {name: values[:frames] for name, values in log.items()})
            for name in QUANTITIES:
                result = results[name]
                covered[result["converged"]].append(abs(result["mean"] - truth[name]) / result["stderr"])
        print(f"{system}, {frames} frames: {summary(covered)}", flush=True)
        totals = {flag: totals[flag] + covered[flag] for flag in totals}
    print(f"{system}, all lengths: {summary(totals)}", flush=True)


def summary(deviations):
    return "; ".join(
        f"{len(values)} {label}, {np.mean(np.less(values, 2)):.0%} within 2 errors, worst {max(values):.1f}"
        for label, values in zip(("unflagged", "flagged"), deviations.values(), strict=True)
        if values
    )


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        report(name)
