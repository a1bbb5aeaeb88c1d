"""A run's averages, and whether their error bars can be trusted."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from .. import _run_files as files
from .._arguments import Array
from .._tables import with_error
from ..analysis.efficiency import cautious_estimate, straightened
from ..analysis.observables import ANGLE, Observable, label_of, unit_of
from ..analysis.wells import Wells
from .kinds import kind_of
from .settings import Settings

Results = dict[str, dict[str, Any]]

DISCARDED = 0.1
FEWEST_EXCHANGES = 25  # the run's time times the friction
_OFF_TARGET = 4  # standard errors
UNITS = {"potential_energy": "kJ/mol", "kinetic_energy": "kJ/mol", "temperature": "K", "volume": "nm³"}
_MAY_BE_CONSTANT = ("volume", "hamiltonian_acceptance", "momentum_acceptance", "frozen_fraction")


def settled(series: Array) -> Array:
    return series[int(DISCARDED * len(series)) :]


def averages(
    settings: Settings, log: dict[str, Array], measured: dict[str, tuple[Observable, Array]] | None = None
) -> Results:
    interval = settings.interval * settings.step_size
    results = {
        name: average_of(log[name], interval, UNITS.get(name, ""))
        for name in files.LOG_COLUMNS[2:]
        if name not in ("volume", "frozen_fraction") or np.nansum(log[name])
    }
    results["temperature"]["target"] = settings.temperature
    for name, (observable, values) in (measured or {}).items():
        results[name] = average_of(values, interval, unit_of(observable)) | {"label": label_of(name, observable)}
    # Every average follows the exchange of energy with the bath. A run that is shorter than that cannot see it.
    is_long = len(log["step"]) * interval * settings.friction >= FEWEST_EXCHANGES
    is_drifting = kind_of(settings).is_exact and is_off_target(results["temperature"])
    is_settled = is_long and results["temperature"]["converged"] and not is_drifting
    return {
        name: result | {"converged": bool(result["converged"] and is_settled) or _is_constant(name, result)}
        for name, result in results.items()
    }


def _is_constant(name: str, result: dict[str, Any]) -> bool:
    return bool(result["stderr"] == 0 and name in _MAY_BE_CONSTANT)


def is_off_target(result: dict[str, Any]) -> bool:
    return bool(abs(result["mean"] - result["target"]) > _OFF_TARGET * result["stderr"])


def average_of(series: Array, interval: float, unit: str) -> dict[str, Any]:
    """Return the mean of a series without its first frames, and its error. They are `interval` ps apart."""
    values = settled(series)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return {
            "mean": values.mean() if len(values) else math.nan,
            "stderr": math.nan,
            "converged": False,
            "unit": unit,
        }
    result = cautious_estimate((straightened(values) if unit == ANGLE else values)[None], interval)
    has_mixed = unit != ANGLE or Wells.of(values[None]).have_mixed
    return asdict(result) | {"converged": result.converged and has_mixed, "unit": unit}


def table_of(results: Results) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("quantity", "mean", "unit", "target", "effective samples", "")]
    for name, result in results.items():
        samples = "" if _is_constant(name, result) else f"{result.get('effective_samples', 0):.0f}"
        doubt = "" if result["converged"] else "not converged"
        if "target" in result and result["converged"] and is_off_target(result):
            doubt = "biased by the step"
        scale, unit = (math.degrees(1), "degrees") if result["unit"] == ANGLE else (1, result["unit"])
        mean = with_error(scale * result["mean"], scale * result["stderr"])
        target = f"{result['target']:.5g}" if "target" in result else ""
        rows.append((result.get("label", name), mean, unit, target, samples, doubt))
    return rows if any(row[3] for row in rows[1:]) else [row[:3] + row[4:] for row in rows]
