"""What a card will cost, before any of it is spent."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import prod

from lapht.card.models import Card
from lapht.extents import Lattice
from lapht.laph.contraction import MOST_BYTES
from lapht.laph.quarks import solves_for
from lapht.pipeline.ensemble import FieldRecord
from lapht.pipeline.hadrons_stage import PASS_BYTES, source_times_of
from lapht.pipeline.quarks_stage import by_action
from lapht.pipeline.room import RUNTIME_BYTES, MemoryBudget
from lapht.pipeline.solver_choice import solver_sizes
from lapht.pipeline.study import Study
from lapht.pipeline.work import Work
from lapht.solvers.chebyshev_subspace import block_size
from lapht.wick.plan import MatrixPlan, index_extent


@dataclass(frozen=True)
class Estimate:
    """Sizes are in bytes, by stage."""

    solves: int  # for one configuration
    sources_at_once: dict[str, int]  # for each solver that may be used
    memory: dict[str, int]
    disk: dict[str, int]  # for the ensemble


def estimate(
    study: Study, room: MemoryBudget, lattice: Lattice, modes: int, plans: Mapping[str, MatrixPlan]
) -> Estimate:
    precision, member = study.precision, study.members[0]
    work = Work(study, member, FieldRecord(lattice, "", "", 0), 0, modes, plans)
    outer, tensor, rows = 2 * precision.outer.itemsize, precision.tensors.itemsize, 3 * lattice.slice_volume
    links = 36 * lattice.volume
    disk = {"gauge": 0 if member.path else 2 * study.device.widest.itemsize * links}
    memory = {"gauge": int(disk["gauge"] * _gauge_fields_held(study.card))}
    if modes:
        block = rows * block_size(modes, rows, 4) * outer
        memory["modes"] = links * outer + max(2 * links * outer, 5 * block)
        disk["modes"] = lattice.t * rows * modes * tensor
    by_mass = by_action(work, work.lines(plans))
    solvers = solver_sizes(study, room, lattice, modes) if by_mass else []
    if by_mass:
        memory["quarks"] = max(own.memory for own in solvers) - RUNTIME_BYTES
        sizes = [source.scheme.size(modes) for sources in by_mass.values() for source in sources]
        disk["quarks"] = lattice.t * sum(sizes) * 4 * modes * outer
    if plans:
        numbers = sum(_tensor_numbers(plan, work.source_times) for plan in plans.values())
        disk["hadrons"] = numbers * tensor
        memory["hadrons"] = 3 * links * outer * any(map(_needs_links, plans.values())) + 4 * min(
            PASS_BYTES, numbers * tensor // lattice.t
        )
        memory["correlators"] = min(MOST_BYTES, 4 * numbers * tensor // len(work.source_times))
        disk["correlators"] = 16 * lattice.t * sum(len(p.operators) ** 2 * len(p.targets) for p in plans.values())
    solves = sum(len(solves_for(sources)) for sources in by_mass.values())
    passing = [] if study.card.compute.keep_hadrons else ["hadrons"]
    disk = {stage: size * (1 if stage in passing else len(study.members)) for stage, size in disk.items()}
    lanes = {"multigrid" if own.multigrid else "krylov": own.lanes for own in solvers}
    return Estimate(solves, lanes, {stage: size + RUNTIME_BYTES for stage, size in memory.items()}, disk)


def _gauge_fields_held(card: Card) -> float:
    """RHMC's peak is the strange quark's heat bath, with two quark fields for each of about 18 poles."""
    if not card.generate or card.generate.algorithm != "rhmc":
        return 1
    return 12 + card.action.stout.effective.steps + 6 * bool(card.action.strange)


def too_large(found: Estimate, room: MemoryBudget, stages: Iterable[str]) -> list[str]:
    remedy = "Use a larger machine, a smaller lattice, fewer eigenvectors or a lower precision"
    return [
        f"the {stage} stage needs about {found.memory[stage] / 2**30:.3g} GiB of memory, but {room.owner} has "
        f"{room.limit / 2**30:.3g} GiB. {remedy}"
        for stage in stages
        if found.memory.get(stage, 0) > room.limit
    ]


def _needs_links(plan: MatrixPlan) -> bool:
    return any(hadron.needs_links for hadrons in plan.tensors.values() for hadron in hadrons)


def _tensor_numbers(plan: MatrixPlan, source_times: list[int]) -> int:
    total = 0
    for family, hadrons in plan.tensors.items():
        slices = len(source_times) if family.at_source else plan.sampling.times
        each = prod(index_extent(line, plan.sampling.modes) for line in family.lines)
        total += len(source_times_of(family, source_times)) * slices * len(hadrons) * each
    return total
