"""Everything that one correlation matrix needs, worked out before any gauge field is read."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

from lapht.digest import digest
from lapht.errors import InputError
from lapht.operators.model import VACUUM_NUMBERS, FlavourState, Hadron, Operator
from lapht.wick.diagrams import FORWARD, Diagram, QuarkLine, contractions
from lapht.wick.dilution import DilutionScheme
from lapht.wick.network import VACUUM_SIDE, Family, Network, Side, sides_of
from lapht.wick.noises import Pool, assign, noises_needed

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


@dataclass(frozen=True)
class MatrixPlan:
    """`targets` gives each stored matrix the lists of operators that it is the mean over; RAW has the card's first."""

    targets: Mapping[str, Sequence[Sequence[Operator]]]
    sampling: Sampling

    @property
    def operators(self) -> Sequence[Operator]:
        return self.targets[RAW][0]

    def _blocks(self) -> Iterator[tuple[str, Side, Side, float]]:
        for target, copies in self.targets.items():
            for operators in copies:
                sides = sides_of(operators, range(len(operators)))
                yield from ((target, sink, source, 1 / len(copies)) for sink in sides for source in sides)
        vacuum = [position for position, operator in enumerate(self.operators) if operator.numbers == VACUUM_NUMBERS]
        for side in sides_of(self.operators, vacuum):
            yield SINK_VEV, side, VACUUM_SIDE, 1
            yield SOURCE_VEV, VACUUM_SIDE, side, 1

    @cached_property
    def blocks(self) -> list[tuple[str, Side, Side, float]]:
        return list(self._blocks())

    @cached_property
    def fewest_noises(self) -> Counter[QuarkLine]:
        return noises_needed(d for _, sink, source, _ in self.blocks for d in contractions(sink.state, source.state))

    @cached_property
    def pools(self) -> dict[QuarkLine, Pool]:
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

    @cached_property
    def network(self) -> Network:
        network = Network(partial(index_extent, modes=self.sampling.modes), self.sampling.times)
        assigned: dict[tuple[FlavourState, FlavourState], dict[Diagram, float]] = {}
        for target, sink, source, share in self.blocks:
            states = (sink.state, source.state)
            if states not in assigned:
                flavours = sink.state.flavours + source.state.flavours
                assigned[states] = assign(contractions(*states), flavours, self.pools, self.assignments)
            for diagram, weight in assigned[states].items():
                network.add(target, sink, source, diagram, share * weight)
        return network

    @cached_property
    def tensors(self) -> dict[Family, list[Hadron]]:
        return self.network.tensors()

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
