"""What `measure_bias` returns."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from openmm import unit

from ..._arguments import Amount, one_of
from ..._files import to_json, write_atomically
from ..._tables import aligned, bullets
from ...analysis import Estimate
from ..results import Row, StudyResult
from . import wording
from .figure import draw
from .inference import Findings, Law, margin
from .measurement import Measurement
from .runs import EXACT, NO_ESTIMATE, rounded_step
from .tolerance import Tolerance, checked_tolerance, longest_within


@dataclass(frozen=True, kw_only=True)
class BiasResult(StudyResult):
    """The differences from the exact averages. `rows` has one for each quantity and step."""

    seconds: float
    """The wall time of all runs."""
    _quantities: dict[str, Findings] = field(repr=False)
    _steps: dict[float, float] = field(repr=False)
    _summary: dict[str, Any] = field(repr=False)

    def bias(self, name: str, step: Amount | None = None) -> Estimate:
        """Return the average at a step minus the exact one, as it was measured. It is NaN if that run has no data.

        Parameters
        ----------
        name
            "potential_energy", "volume", or that of an observable. The result is in that quantity's unit.
        step
            One of the steps that were run, in ps. It can be left out if only one was asked for.
        """
        quantity, asked = self._named(name), self._summary["step_sizes_ps"]
        wanted = rounded_step("step", step) if step is not None else asked[0] if len(asked) == 1 else math.nan
        for key, shown in self._steps.items():
            if math.isclose(shown, wanted, rel_tol=1e-6):
                return quantity.difference(key)
        raise ValueError(f"step must be one of {', '.join(map(wording.step_text, self._steps.values()))}, got {step}")

    def fitted_bias(self, name: str, step: Amount) -> Estimate:
        """Return the step's own bias by the h² law. At a short step it has a far smaller error than `bias`.

        Parameters
        ----------
        name
            As for `bias`.
        step
            In ps. Any step will do, up to the longest that follows the law.
        """
        law, step = self._law(name), rounded_step("step", step)
        if step > law.longest:
            raise ValueError(f"for {name}, the h² law is known to hold up to {wording.step_text(law.longest)} only")
        return law.bias_at(step)

    def offset(self, name: str) -> Estimate:
        """Return the difference that remains as the step goes to 0, by the h² law.

        Parameters
        ----------
        name
            As for `bias`.
        """
        return self._law(name).offset

    def longest_step(self, tolerance: Tolerance) -> unit.Quantity | None:
        """Return the longest step whose own bias is within a tolerance with 95% confidence, or None if none is known.

        Parameters
        ----------
        tolerance
            As for `measure_bias`.
        """
        units = {name: quantity.unit for name, quantity in self._quantities.items()}
        longest = longest_within(list(self._quantities.values()), checked_tolerance(tolerance, units))[0]
        return self._steps.get(longest, longest) * unit.picosecond if longest else None

    def to_json(self) -> str:
        """Return the rows, the notes and the settings as JSON."""
        return to_json(self._summary | {"rows": self.rows, "notes": self.notes})

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write bias.csv, bias.json, bias.png and bias.pdf.

        Parameters
        ----------
        directory
            The folder for them, which is made if it is missing.
        """
        super().save(directory)
        write_atomically(Path(directory) / f"{self.name}.json", self.to_json())

    def _named(self, name: str) -> Findings:
        return self._quantities[one_of("name", name, self._quantities)]

    def _law(self, name: str) -> Law:
        if law := self._named(name).law:
            return law
        raise ValueError(f"{name} has no h² law: that needs two converged steps that follow it. Use bias() instead")

    def __str__(self) -> str:
        return "\n".join([self.title, aligned(self.table), *bullets(self.notes, 110)])


def result_of(measurement: Measurement, tolerance: Tolerance | None) -> BiasResult:
    own, quantities, setup = measurement.own, measurement.quantities(), measurement.subject.setup
    runs = {step: run for step, run in sorted(measurement.runs.items()) if step != EXACT}
    steps = {h: run.picoseconds / run.steps if own.is_variable and run.steps else h for h, run in runs.items()}
    unstable = [step for step, run in runs.items() if run.blow_up]
    longest = 0 if tolerance is None else longest_within(quantities, tolerance)[0]
    return BiasResult(
        "bias",
        f"{own.name} at {setup.temperature:g} K against exact sampling, after {wording.time_text(measurement.seconds)}",
        [_row(measurement, quantity, step, shown) for quantity in quantities for step, shown in steps.items()],
        wording.table(measurement, quantities, steps),
        lambda figure: draw(figure, quantities, steps, unstable),
        tuple(wording.notes(measurement, quantities, tolerance)),
        seconds=measurement.seconds,
        _quantities={quantity.name: quantity for quantity in quantities},
        _steps=steps,
        _summary={
            "integrator": own.name,
            "temperature": setup.temperature,
            "step_sizes_ps": [steps[step] for step in measurement.asked],
            "seconds": measurement.seconds,
            "tolerance": tolerance,
            "longest_step_ps": steps.get(longest, longest) or None,
        },
    )


def _row(measurement: Measurement, quantity: Findings, step: float, shown: float) -> Row:
    difference, law, run = quantity.difference(step), quantity.law, measurement.runs[step]
    exact, spread = quantity.averages[EXACT].estimate, quantity.spread or math.nan
    fitted = law.bias_at(step) if law and step <= law.longest else NO_ESTIMATE
    offset, is_short = law.offset if law else NO_ESTIMATE, not (difference.converged or run.blow_up)
    return {
        "quantity": quantity.name,
        "unit": quantity.unit,
        "step_size_ps": shown,
        "verdict": wording.verdict(measurement, quantity, step),
        "bias": difference.mean,
        "bias_stderr": difference.stderr,
        "bias_margin_95": margin(difference),
        "bias_in_spreads": difference.mean / spread,
        "bias_in_spreads_stderr": difference.stderr / spread,
        "converged": difference.converged,
        "fitted_bias": fitted.mean,
        "fitted_bias_stderr": fitted.stderr,
        "offset": offset.mean,
        "offset_stderr": offset.stderr,
        "exact_mean": exact.mean,
        "exact_mean_stderr": exact.stderr,
        "spread": quantity.spread,
        "simulated_ps": len(run.values) * run.picoseconds,
        "seconds": run.seconds,
        "seconds_needed": wording.seconds_needed(measurement, quantity, step) if is_short else math.nan,
    }
