"""A measurement in words: its verdicts, its table and its notes."""

import math
from collections.abc import Iterator

from ..._tables import with_error
from ...analysis import Estimate
from ...integrators.watching.obstacles import jumps_in
from .inference import Findings, bound, is_clear
from .measurement import Measurement
from .runs import EXACT
from .tolerance import Tolerance, effort_to_pass, longest_within

BIASED, BOUNDED, UNSTABLE, TOO_SHORT = "biased by", "any bias is below", "unstable at this step", "too short to say"
_HOPELESS = 1000  # times the budget


def step_text(step: float) -> str:
    return f"{1000 * step:.4g} fs"


def time_text(seconds: float) -> str:
    """Return a time that was spent, to the nearest two digits.

    >>> time_text(12.3), time_text(1210), time_text(9017)
    ('12 s', '20 min', '2.5 h')
    """
    value, name = _in_its_unit(seconds)
    return f"{float(f'{value:.2g}'):g} {name}"


def _budget_text(seconds: float) -> str:
    """Return a time that is needed, rounded up so that it is enough.

    >>> _budget_text(12.3), _budget_text(1210), _budget_text(9017)
    ('13 s', '21 min', '2.6 h')
    """
    value, name = _in_its_unit(seconds)
    return f"{_rounded_up(value):g} {name}"


def _in_its_unit(seconds: float) -> tuple[float, str]:
    name, size = ("h", 3600) if seconds >= 7200 else ("min", 60) if seconds >= 120 else ("s", 1)
    return seconds / size, name


def _rounded_up(value: float) -> float:
    """Return two digits of a positive value. A bound must not shrink by rounding."""
    last_digit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / last_digit) * last_digit


def _amount(result: Estimate, unit: str = "") -> str:
    return f"{with_error(result.mean, result.stderr)} {unit}".rstrip() if math.isfinite(result.mean) else ""


def _bound(result: Estimate, unit: str) -> str:
    return f"{_rounded_up(bound(result)):g} {unit}".rstrip()


def seconds_needed(measurement: Measurement, quantity: Findings, step: float) -> float:
    """Return the whole budget with which this difference should converge."""
    exact, own = (quantity.averages[one].shortfall for one in (EXACT, step))
    has_begun = bool(measurement.runs[step].rounds)
    return measurement.seconds * (max(exact, own) if has_begun else exact * len(measurement.runs))


def verdict(measurement: Measurement, quantity: Findings, step: float) -> str:
    difference, law = quantity.difference(step), quantity.law
    if measurement.runs[step].blow_up:
        return UNSTABLE
    if not difference.converged:
        if math.isinf(needed := seconds_needed(measurement, quantity, step)):
            return f"{TOO_SHORT}; it never changed in one of the runs"
        return f"{TOO_SHORT}; try a budget of {_budget_text(needed)} or more"
    if not is_clear(difference):
        return f"{BOUNDED} {_bound(difference, quantity.unit)}"
    blame = ", not all from the step" if law and is_clear(law.offset) else ""
    return f"{BIASED} {_amount(difference, quantity.unit)}{blame}"


def table(measurement: Measurement, quantities: list[Findings], steps: dict[float, float]) -> list[tuple[str, ...]]:
    """`steps` gives the step to show for that of each run."""
    rows: list[tuple[str, ...]] = [("quantity", "step", "difference", "in spreads", "by the h² law", "verdict")]
    for quantity in quantities:
        for step, shown in steps.items():
            difference, law, spread = quantity.difference(step), quantity.law, quantity.spread
            in_spreads = with_error(difference.mean / spread, difference.stderr / spread) if spread > 0 else ""
            numbers = (_amount(difference), in_spreads) if math.isfinite(difference.mean) else ("", "")
            fitted = _amount(law.bias_at(step)) if law and step <= law.longest else ""
            label = f"{quantity.label} ({quantity.unit})" if quantity.unit else quantity.label
            rows.append((label, step_text(shown), *numbers, fitted, verdict(measurement, quantity, step)))
    return rows if any(quantity.law for quantity in quantities) else [row[:4] + row[5:] for row in rows]


def notes(measurement: Measurement, quantities: list[Findings], tolerance: Tolerance | None) -> Iterator[str]:
    yield (
        "A difference is the average at that step minus the exact one, ± one standard error. A spread is the "
        "quantity's standard deviation. An upper bound holds with 95% confidence."
    )
    yield from _on_the_runs(measurement)
    for quantity in quantities:
        yield from _on_the_law(quantity)
    if any(quantity.law and is_clear(quantity.law.offset) for quantity in quantities):
        yield _cause_of_an_offset(measurement)
    if tolerance is not None:
        yield _on_the_tolerance(measurement, quantities, tolerance)


def _on_the_runs(measurement: Measurement) -> Iterator[str]:
    own, runs = measurement.own, dict(sorted(measurement.runs.items()))
    if added := [step for step in runs if step not in (EXACT, *measurement.asked)]:
        yield f"Added, to see whether the bias vanishes with the step: {' and '.join(map(step_text, added))}."
    if not runs[EXACT].frames:
        yield "The budget ended within the exact run's warm-up, and the other runs start only after that."
    if own.is_variable:
        yield f"{own.name} varies its step, and the table gives the mean."
    if own.is_foreign_program and not all(step == EXACT or math.isclose(step, own.own_step) for step in runs):
        yield (
            f"The copies of {own.name} got their steps from setStepSize. Constants that were computed from its own "
            f"step of {step_text(own.own_step)}, such as a friction factor, have kept their values."
        )
    for step, run in runs.items():
        name = "The exact run" if step == EXACT else f"The run at {step_text(step)}"
        if run.blow_up:
            yield f"{name} blew up {run.blow_up}."
        yield from (f"{name} warns: {text}" for text in run.warnings)


def _on_the_law(quantity: Findings) -> Iterator[str]:
    law, label = quantity.law, quantity.label
    known = [step for step in quantity.stable_steps if quantity.difference(step).converged]
    if law and is_clear(law.offset):
        yield (
            f"For {label}, a difference of {_amount(law.offset, quantity.unit)} remains as the step goes to 0. "
            "The h² law gives the rest, which is the step's own bias."
        )
    elif law:
        limit = _bound(law.offset, quantity.unit)
        yield f"For {label}, any difference that remains as the step goes to 0 is below {limit}."
    elif any(is_clear(quantity.difference(step)) for step in known):
        why = "does not follow the h² law" if len(known) > 1 else "is known at one step only"
        doubt = ", so it is open whether all of it vanishes with the step" * is_clear(quantity.difference(known[0]))
        yield f"The difference in {label} {why}{doubt}."
    if law and law.longest < known[-1]:
        yield f"For {label}, the h² law holds up to {step_text(law.longest)} only."


def _cause_of_an_offset(measurement: Measurement) -> str:
    if jumps := jumps_in(measurement.subject.setup.system):
        return (
            "The likely cause is a jump in the energy at the cutoff. Forces do not see it, and the exact run's "
            f"Metropolis test does. No shorter step removes it; to do that, {', and '.join(jumps)}."
        )
    return (
        "No shorter step removes it. A Force's energy may have a jump, which forces do not see and the exact run's "
        "Metropolis test does. Or the integrator misses the Boltzmann distribution at any step, as it does with a "
        "CMMotionRemover in an external potential."
    )


def _on_the_tolerance(measurement: Measurement, quantities: list[Findings], tolerance: Tolerance) -> str:
    longest, limiting = longest_within(quantities, tolerance)
    longer = [step for step in limiting.stable_steps if step > longest]
    if measurement.own.is_variable:
        return f"The bias is {'' if longest else 'not '}known to be within the tolerance."
    text = f"The longest step within the tolerance is {step_text(longest)}" if longest else ""
    text = text or "No step is known to be within the tolerance"
    if not longer:
        return f"{text}. No longer step was both measured and stable." if longest else f"{text}."
    text += f"; {limiting.label} sets the limit."
    if (factor := effort_to_pass(quantities, tolerance, longer[0])) < _HOPELESS:
        text += f" {step_text(longer[0])} may pass too, with a budget of {_budget_text(factor * measurement.seconds)}."
    return text
