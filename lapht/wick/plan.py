"""Everything that one correlation matrix needs, worked out before any gauge field is read."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache, partial
from itertools import accumulate, product

import numpy as np

from lapht.digest import digest
from lapht.errors import InputError
from lapht.operators.model import VACUUM_NUMBERS, Operator
from lapht.wick.blocks import VACUUM_SIDE, Block, DiagramSum, Needs, Side, needs_of, sides_of
from lapht.wick.diagrams import FORWARD, Diagram, QuarkLine
from lapht.wick.dilution import DilutionScheme
from lapht.wick.merging import FlavourBasis, count_unmerged, merged
from lapht.wick.network import Network
from lapht.wick.noises import Pool, assign, noises_needed, shared_noises_needed

RAW, BACKWARD, SINK_VEV, SOURCE_VEV = "raw", "backward", "sink_vev", "source_vev"
SLICE_RESIDUALS = "slice_residuals"
_USUAL_ASSIGNMENTS = 6


def index_extent(line: QuarkLine, modes: int) -> int:
    """A stochastic same-time line lays its two estimates end to end, so that summing the index averages them."""
    scheme = DilutionScheme.parse(line.scheme)
    return scheme.size(modes) * (1 if line.kind == FORWARD or scheme.is_exact else 2)


@dataclass(frozen=True)
class Sampling:
    schemes: Mapping[str, DilutionScheme]  # by kind of line, in their simplest form
    noises: int | None  # None for the fewest that the matrix needs
    assignments: int | None
    times: int
    modes: int
    supplied: Mapping[str, Pool] = field(default_factory=dict)  # by mass: lines that another code has solved for


@lru_cache(maxsize=4096)
def _diagram_sum(
    sink: FlavourBasis, source: FlavourBasis, pools: tuple[tuple[QuarkLine, Pool], ...], assignments: int
) -> DiagramSum:
    """One object for all channels, by which their blocks are gathered."""
    weights, mixings, classes = defaultdict[Diagram, float](float), {}, merged(sink, source)
    for diagram, matrix in classes.items():
        # Diagrams whose matrices are in proportion are added up on the device.
        scale = float(matrix.flat[np.flatnonzero(abs(matrix) > 1e-9)[0]])
        mixing = tuple(map(tuple, (matrix / scale).round(14).tolist()))
        for noisy, share in assign(diagram, sink, source, dict(pools), assignments).items():
            weights[noisy] += scale * share
            mixings[noisy] = mixing
    own_noise = frozenset(line.mass for line, pool in pools if line.kind == FORWARD and (pool.exact or not pool.shared))
    return DiagramSum(dict(weights), mixings, count_unmerged(sink, source), len(classes), own_noise)


@dataclass(frozen=True, eq=False)
class MatrixPlan:
    """`targets` gives each stored matrix the lists of operators that it is the mean over; RAW has the card's first."""

    targets: Mapping[str, Sequence[Sequence[Operator]]]
    sampling: Sampling

    @property
    def operators(self) -> Sequence[Operator]:
        return self.targets[RAW][0]

    @cached_property
    def _with_vacuum_values(self) -> list[int]:
        return [position for position, operator in enumerate(self.operators) if operator.numbers == VACUUM_NUMBERS]

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where each matrix, and each list of vacuum values, lies in the vector of one time's entries."""
        size = len(self.operators)
        sizes = dict.fromkeys(self.targets, size**2)
        sizes |= dict.fromkeys((SINK_VEV, SOURCE_VEV) if self._with_vacuum_values else (), size)
        ends = accumulate(sizes.values())
        return {target: slice(end - own, end) for (target, own), end in zip(sizes.items(), ends, strict=True)}

    @property
    def entries(self) -> int:
        return max(place.stop for place in self.places.values())

    def _pairs(self, kept: Collection[int]) -> Iterator[tuple[str, Side, Side, float]]:
        fresh = [position for position in range(len(self.operators)) if position not in kept]
        sides = partial(sides_of, extent=self.sampling.schemes[FORWARD].size(self.sampling.modes))
        for target, copies in self.targets.items():
            for operators in copies:
                new, old = sides(operators, fresh), sides(operators, sorted(kept))
                for sink, source in [*product(new, new + old), *product(old, new)]:
                    yield target, sink, source, 1 / len(copies)
        for side in sides(self.operators, [own for own in self._with_vacuum_values if own not in kept]):
            yield SINK_VEV, side, VACUUM_SIDE, 1
            yield SOURCE_VEV, VACUUM_SIDE, side, 1

    @cached_property
    def _all_pairs(self) -> list[tuple[str, Side, Side, float]]:
        return list(self._pairs(()))

    @cached_property
    def _diagrams(self) -> list[Diagram]:
        bases = dict.fromkeys((sink.basis, source.basis) for _, sink, source, _ in self._all_pairs)
        return [diagram for pair in bases for diagram in merged(*pair)]

    @cached_property
    def fewest_noises(self) -> Counter[QuarkLine]:
        return noises_needed(self._diagrams)

    @cached_property
    def fewest_shared_noises(self) -> Counter[str]:
        """By mass, for supplied lines."""
        return shared_noises_needed(self._diagrams)

    @cached_property
    def pools(self) -> dict[QuarkLine, Pool]:
        if self.sampling.supplied:
            return {line: self.sampling.supplied[line.mass] for line in self.fewest_noises}
        pools = {}
        for line, fewest in self.fewest_noises.items():
            scheme = self.sampling.schemes[line.kind]
            noises = 1 if scheme.is_exact else self.sampling.noises or fewest
            if noises < fewest and not scheme.is_exact:
                noisy = [
                    own for own in self.fewest_noises.most_common() if not self.sampling.schemes[own[0].kind].is_exact
                ]
                line, fewest = noisy[0]
                raise InputError(
                    f"a diagram has {fewest} {line.mass} {line.kind} quark lines, and each needs a noise of its own or "
                    f"the result is biased, but [dilution] noises = {noises}. Raise it to {fewest} or leave it out"
                )
            pools[line] = Pool(str(scheme), noises, scheme.is_exact)
        return pools

    @cached_property
    def assignments(self) -> int:
        return self.sampling.assignments or max([_USUAL_ASSIGNMENTS, *(pool.noises for pool in self.pools.values())])

    def blocks(self, kept: Collection[int] = (), start: int = 0) -> list[Block]:
        """All but the entries between two `kept` operators, for a vector in which this channel begins at `start`."""
        pools, size = tuple(sorted(self.pools.items())), len(self.operators)
        diagrams = cache(lambda sink, source: _diagram_sum(sink, source, pools, self.assignments))
        return [
            Block(sink, source, diagrams(sink.basis, source.basis), share, start + self.places[target].start, width)
            for target, sink, source, share in (self._pairs(kept) if kept else self._all_pairs)
            for width in [size if target in self.targets else 1]
        ]

    @cached_property
    def network(self) -> Network:
        """Of this channel alone."""
        return Network(self.blocks(), partial(index_extent, modes=self.sampling.modes), self.sampling.times)

    @cached_property
    def tensors(self) -> Needs:
        return needs_of(self.blocks())

    @cached_property
    def lines(self) -> list[QuarkLine]:
        return sorted({line for family in self.tensors for line in family.lines})

    @cached_property
    def tensors_digest(self) -> str:
        return digest([[family, [hadron.name for hadron in own]] for family, own in self.tensors.items()])

    @cached_property
    def operators_digest(self) -> str:
        """A label may leave the displacement length to the card, so the names of the hadrons count too."""
        return digest(
            {
                target: [[[op.label, sorted(hadron.name for hadron in op.hadrons)] for op in copy] for copy in copies]
                for target, copies in self.targets.items()
            }
        )


def network_of(plans: Sequence[MatrixPlan]) -> Network:
    """Of channels that are contracted together, with no limit on the memory."""
    if len(plans) == 1:
        return plans[0].network
    blocks, sampling = [block for plan in plans for block in plan.blocks()], plans[0].sampling
    return Network(blocks, partial(index_extent, modes=sampling.modes), sampling.times)
