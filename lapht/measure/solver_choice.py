"""Which solver, and how many sources at once. Nothing here depends on a clock, so a resumed run chooses the same."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, log10

from lapht.card.fields import Action
from lapht.errors import ComputationError
from lapht.lattice.blocks import coarse_lattice
from lapht.lattice.dirac import HOPPING_FLOPS
from lapht.lattice.tuning import Tuning
from lapht.measure.hardware import RUNTIME_BYTES
from lapht.measure.stage import Workspace
from lapht.solvers.defect_correction import DiracSolver
from lapht.solvers.even_odd import EvenOddSolver
from lapht.solvers.multigrid import MultigridPlan

# Measured costs, in iterations of BiCGStab on one source.
_SETUP_COST = 1200
_COST_OF_A_DIGIT = 8
_CRITICAL_MASSES = (-0.8, -0.3, -0.085)  # typical ones, with none, one or both of the clover term and stout links
_SLICES_AN_ITERATION = 4  # that a heavy quark's solution spreads by
_HOPS_AN_ITERATION, _HOPS_A_DIGIT = 3.5, 7.0  # measured; the second is for the corrections in the outer precision
_FIRST_JUDGED = 16  # iterations; earlier ones say little about the rate
_SMALLEST_VOLUME = 2**14  # below it, launching the coarse kernels costs more than they save
_FEWEST_MULTIGRID_LANES = 4
_KEPT_MODES_BYTES = 2**30  # at least


class KrylovTooSlowError(ComputationError):
    pass


@dataclass(frozen=True)
class SolverSize:
    lanes: int
    memory: int  # of the whole process
    multigrid: MultigridPlan | None
    kept_modes: int  # the bytes of modes that stay on the device


def _memory(space: Workspace, modes: int, lanes: int, plan: MultigridPlan | None, kept_modes: int) -> int:
    lattice, outer, inner = space.slab.lattice, space.precision.outer.itemsize, space.precision.inner.itemsize
    half_field = 12 * lanes * lattice.volume
    matrices = lattice.volume * (216 * outer + (288 if inner != outer else 72) * inner + 100)
    building = matrices + lattice.slice_volume * len(space.slab.padded) * 144 * outer
    matrices += space.slab.is_split * 24 * lanes * lattice.slice_volume * (outer + inner)  # the faces
    slices = 2 * 3 * lattice.slice_volume * outer
    fields = half_field * (DiracSolver.HALF_FIELDS * outer + EvenOddSolver.half_fields(plan) * inner)
    solving, setting_up = matrices + fields + kept_modes + slices * (4 * lanes + 2 * modes), 0
    if plan:
        prolongator, coarse = plan.prolongator_numbers(lattice) * inner, plan.coarse_numbers * inner
        solving += prolongator + coarse + (plan.coarse_work_numbers(lanes) + plan.deflation_numbers) * inner
        tests = 4 + -(-plan.vectors // lanes)
        setting_up = matrices + tests * half_field * inner + 2 * prolongator + 3 * coarse
    return RUNTIME_BYTES + max(building, setting_up, solving)


def _size(space: Workspace, modes: int, plan: MultigridPlan | None) -> SolverSize:
    """As many sources at once as suit the device, or fewer if their fields would not fit."""
    lanes = Tuning.current(space.device).lanes
    if space.device.vectorised:  # a register holds half as many doubles
        lanes = lanes * 4 // space.precision.inner.itemsize
    all_modes = 3 * space.slab.lattice.volume * modes * space.precision.tensors.itemsize
    kept = min(all_modes, _KEPT_MODES_BYTES, space.device.info.memory // 8)
    fewest = _FEWEST_MULTIGRID_LANES if plan else 2
    while lanes > fewest and (
        12 * space.slab.lattice.volume * lanes * space.precision.outer.itemsize > space.device.info.largest_allocation
        or _memory(space, modes, lanes, plan, kept) > space.budget.aim
    ):
        lanes //= 2
    if space.device.info.kind == "GPU":  # the rest would cross its bus for every batch
        kept = min(all_modes, max(kept, space.budget.aim - _memory(space, modes, lanes, plan, 0)))
    return SolverSize(lanes, _memory(space, modes, lanes, plan, kept), plan, kept)


def solver_sizes(space: Workspace, action: Action, wanted: str, modes: int) -> list[SolverSize]:
    """The solver to start with and, if there is one, the multigrid solver that takes over when that is slow."""
    lattice = space.slab.lattice
    plan = MultigridPlan.for_lattice(lattice, coarse_lattice(lattice, action.nu / action.xi_0))
    krylov, multigrid = (_size(space, modes, own) for own in (None, plan))
    if wanted == "multigrid":
        return [multigrid]
    prolongator = plan.prolongator_numbers(lattice) * space.precision.inner.itemsize
    fits = multigrid.memory <= space.budget.aim and prolongator <= space.device.info.largest_allocation
    return [krylov, multigrid] if wanted == "auto" and fits and space.lattice.volume >= _SMALLEST_VOLUME else [krylov]


@dataclass(frozen=True)
class BreakEven:
    """Watches BiCGStab on its first source, and stops it once multigrid is sure to be quicker for all `solves`."""

    solves: int
    tolerance: float

    def __call__(self, iterations: int, residual: float) -> None:
        worth = _SETUP_COST / self.solves - _COST_OF_A_DIGIT * log10(self.tolerance)
        # Convergence slows as it goes, so the rate so far is an optimistic one.
        if iterations >= _FIRST_JUDGED and iterations * log(self.tolerance) < worth * log(residual):
            raise KrylovTooSlowError


def solving_work(
    space: Workspace, action: Action, mass: float, solvers: Sequence[SolverSize], solves: int, modes: int
) -> dict[str, float]:
    """As `Cost.work`. The iterations follow from a guess of the critical mass, and are good to a factor of two."""
    diagonal, digits = 1 + 3 * action.nu / action.xi_0, -log10(space.precision.tolerance)
    shift = _CRITICAL_MASSES[bool(action.clover_s) + bool(action.stout.effective.steps)]
    ratio = diagonal * (1 + shift / 4) / (diagonal + mass)  # κ/κc
    # A mass well below the guess shows a coarse lattice, whose quarks are seldom light.
    ratio = min(0.997, ratio) if ratio < 1.01 else 0.95
    gain = -6 * log10(ratio)  # of an iteration of BiCGStab, in digits
    iterations = max(digits / gain, space.lattice.t / _SLICES_AN_ITERATION)
    if solvers[-1].multigrid:
        multigrid = _SETUP_COST / solves + _COST_OF_A_DIGIT * digits
        iterations = min(iterations, multigrid) if solvers[1:] else multigrid
    batches, sites = -(-solves // solvers[0].lanes), space.lattice.volume
    hops = (_HOPS_AN_ITERATION * iterations + _HOPS_A_DIGIT * digits) * space.precision.inner.itemsize / 4
    return {
        "hopping": HOPPING_FLOPS * sites * batches * solvers[0].lanes * hops,
        "product": 8 * 12 * sites * modes * solves * space.precision.outer.itemsize,
        "launches": 30 * batches * (iterations + space.lattice.t),
    }
