"""The library's errors and warnings, in the words of the command line."""

import re
from collections.abc import Collection, Sequence

_PHRASES = {
    r"Pass ewaldErrorTolerance=(\S+) to createSystem": r"Pass --ewald-tolerance \1",
    r"Pass a switchDistance to createSystem, or call setUseSwitchingFunction\(True\) on the Force": (
        "Pass --switch-distance, or give the serialized System a switching function"
    ),
    r"Pass nonbondedMethod=NoCutoff to createSystem, or a longer nonbondedCutoff": "Give the System a longer cutoff",
    r"If the structure is freshly minimized, warm it up with GeneralizedLangevinIntegrator\. ": "",
    r" If the System or the positions have changed since the warm-up, call retune\(\)\.": "",
    r"The script stops the integrator after every .*?, at the end of a call or at a report, and each stop": (
        "The frames are close together, and each one"
    ),
    r"Step and report in stretches of (\d+) steps or more\..*": r"For a long run, give --interval \1 or more.",
    r" Discard the samples until isWarmedUp\(\) is true again, which takes about two intervals\.": "",
    r" Pass groups= to the integrator to make use of them\.": "",
    r"\s+force_groups=True\s+makes\s+one\.": "",
    r"openmm_gke\.tune\(\) or ": "",
    r"GeneralizedLangevinIntegrator or LangevinMiddleIntegrator, which have": "--integrator langevin, which has",
    r"GeneralizedLangevinIntegrator": "--integrator langevin",
    r"ExactLangevinIntegrator": "--integrator exact",
    r"\b(stepSize|step_sizes)\b": "--step-size",
    r"(?<=\d)\*femtoseconds\b": "fs",
    r"\bfrictionCoeff\b": "--friction",
    r"\bkineticEnergy\b": "--kinetic",
    r"\bmomentumUpdate\b=?": "--momentum-update",
}


def flag(name: str) -> str:
    return "--system" if name == "system_xml" else "--" + name.replace("_", "-")


def one_line(message: object) -> str:
    return " ".join(str(message).split())


def with_flags(message: object, names: Collection[str], typed: Sequence[str]) -> str:
    """Turn the arguments in `names` into flags. What the user typed stays as it is.

    >>> with_flags("cutoff must fit box=1/a.pdb; pass periodic=False", ["box", "cutoff", "periodic"], ["box=1/a.pdb"])
    '--cutoff must fit box=1/a.pdb; pass --no-periodic'
    """
    name = "|".join(names) or "(?!)"
    rules = _PHRASES | {
        rf"^({name})(?= must | needs )": lambda match: flag(match[1]),
        rf"(?<![\w/.-])({name})=False\b": lambda match: flag(f"no_{match[1]}"),
        rf"(?<![\w/.-])({name})=(True\b|(?![\w'\"]))": lambda match: flag(match[1]),
    }
    at_risk = [re.escape(word) for word in typed if any(re.search(rule, word) for rule in rules) or "=" in word]
    pieces = re.split(f"({'|'.join(at_risk) or '(?!)'})", str(message))
    for rule, replacement in rules.items():
        pieces[::2] = [re.sub(rule, replacement, piece) for piece in pieces[::2]]
    return "".join(pieces)
