"""One step in words."""

from ..kinetic.layout import Layout
from .acceptance import Acceptance
from .plan import GHMCPlan, Plan
from .trajectory import RAMP, VERLET, trajectory_of

_JITTERED = ", varied by up to 5%"


def outline(plan: GHMCPlan, test: type[Acceptance], step_size: float, method: str, layout: Layout) -> list[str]:
    """Return the lines that describe a step of `step_size` ps with settings that the user has chosen."""
    lines, (f_time, h_time) = [], (step_size / plan.splitting.count(part) for part in "FH")
    for index, part in enumerate(plan.splitting):
        if part == "F":
            lines.append(f"F: update the momenta over {f_time:g} ps, {_update(method, layout)}")
        elif index > plan.splitting.index("H"):
            lines.append("H: as above")
        else:
            lines.append(f"H: follow the Hamiltonian flow for {h_time:g} ps{_JITTERED if plan.is_jittered else ''}")
            lines += [f"    {line}" for line in _trajectory(plan, h_time / plan.n_drifts) + test.IN_WORDS]
    return lines


def exact_outline(
    plan: Plan, test: type[Acceptance], step_size: float, interval: int, inner_step: float | None, layout: Layout
) -> list[str]:
    """Return those for ExactLangevinIntegrator. `inner_step` is None during the warm-up."""
    h = f"h <= {inner_step / plan.drifts_per_substep:.3g} ps" if inner_step else "h that the warm-up will choose"
    first = ", ".join(f"{weight:.2g} h" for weight in RAMP.drifts)
    scheme = f"Verlet with a step {h}, whose first and last drifts are shorter ({first}); or two-stage if it is short"
    return [
        f"Barostats act in every step. The steps up to the next report, at most {interval} at a time, also run:",
        f"F: update the momenta over their time, half before H and half after it, {_update('auto', layout)}",
        f"H: follow the Hamiltonian flow for their time (at most {interval * step_size:g} ps){_JITTERED}",
        *(f"    {line}" for line in [scheme, *_moves(plan), *test.IN_WORDS]),
    ]


def _update(method: str, layout: Layout) -> str:
    if method in ("auto", "ou") and not layout.special_shapes:
        return "by the exact Ornstein-Uhlenbeck formula"
    proposals = f"by {'MALA' if method == 'mala' else 'HMC-like'} proposals, each with its own Metropolis test"
    return f"{proposals} (exactly where U is quadratic)" if method == "auto" else proposals


def _trajectory(plan: GHMCPlan, h: float) -> list[str]:
    trajectory = trajectory_of(plan)
    table = ", ".join(f"{type(entry).__name__.lower()} {entry.weight:g} h" for entry in trajectory.table)
    name = "Verlet" if trajectory.table == VERLET else "two-stage"
    return [f"{trajectory.repeats} x {name} ({table}), with h = {h:g} ps", *_moves(plan)]


def _moves(plan: Plan) -> list[str]:
    lines = ["a kick is p -= t dV/dq, a drift q += t dU/dp"]
    lines += [
        f"force group {group} kicks once in {level.stride} drifts, for {level.stride} times as long"
        for level in plan.levels[1:]
        for group in level.groups
    ]
    lines += [f"force group {group} gives no force, and enters the test only" for group in plan.groups_without_force]
    if plan.constrained:
        lines.append("positions and momenta are projected onto the constraints (RATTLE)")
    return [*lines, "virtual sites follow each drift"] if plan.virtual_sites else lines
