"""Giving each quark line of a diagram a noise of its own, in several ways to average over."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, permutations, product

from lapht.wick.diagrams import Diagram, QuarkLine, canonical, standard_form
from lapht.wick.merging import FlavourBasis, exchanged


@dataclass(frozen=True)
class Pool:
    """The noises of one quark mass and kind of line."""

    scheme: str
    noises: int
    exact: bool  # fully diluted: the noise cancels, and one line serves all
    shared: bool = False  # forward and same-time lines draw on the same noises, as another code's solves do


def _lines(diagram: Diagram) -> dict[int, QuarkLine]:
    return {index: line for vertex in diagram for line, index in zip(vertex.lines, vertex.indices, strict=True)}


def noises_needed(diagrams: Iterable[Diagram]) -> Counter[QuarkLine]:
    """The most lines of each mass and kind in any one diagram."""
    needed: Counter[QuarkLine] = Counter()
    for diagram in diagrams:
        needed |= Counter(_lines(diagram).values())
    return needed


def shared_noises_needed(diagrams: Iterable[Diagram]) -> Counter[str]:
    """The most lines of each mass, whatever their kind, in any one diagram."""
    needed: Counter[str] = Counter()
    for diagram in diagrams:
        needed |= Counter(line.mass for line in _lines(diagram).values())
    return needed


def _choices(pool: Pool, lines: int, most: int) -> list[tuple[int, ...]]:
    """Distinct noises for the lines. Cyclic shifts come first, so that any few choices use the noises evenly."""
    if pool.exact:
        return [(0,) * lines]
    if pool.noises < lines:
        raise ValueError(f"{lines} lines cannot share {pool.noises} noises without bias")
    shifted = (
        tuple((noise + shift) % pool.noises for noise in (0, *rest))
        for rest in permutations(range(1, pool.noises), lines - 1)
        for shift in range(pool.noises)
    )
    return list(islice(shifted, most))


def _assignments(diagram: Diagram, pools: Mapping[QuarkLine, Pool], most: int) -> Iterator[Diagram]:
    members: dict[QuarkLine, list[int]] = defaultdict(list)
    lines, first_of_mass = _lines(diagram), dict[str, QuarkLine]()
    for index, line in lines.items():
        members[first_of_mass.setdefault(line.mass, line) if pools[line].shared else line].append(index)
    choices = [_choices(pools[line], len(indices), most) for line, indices in members.items()]
    # Step through all pools together, then again with the smaller ones offset.
    longest = max(choices, key=len, default=[()])
    offsets = product(*([0] if options is longest else range(len(options)) for options in choices))
    for step, offset in islice(((step, offset) for offset in offsets for step in range(len(longest))), most):
        assigned = {
            index: lines[index]._replace(noise=noise, scheme=pools[line].scheme)
            for (line, indices), options, shift in zip(members.items(), choices, offset, strict=True)
            for index, noise in zip(indices, options[(step + shift) % len(options)], strict=True)
        }
        yield tuple(vertex._replace(lines=tuple(assigned[i] for i in vertex.indices)) for vertex in diagram)


def assign(
    diagram: Diagram, sink: FlavourBasis, source: FlavourBasis, pools: Mapping[QuarkLine, Pool], most: int
) -> dict[Diagram, float]:
    """The mean over up to `most` assignments, every one of them unbiased. Of those that are equal, one is kept."""
    flavours, picks = sink.flavours + source.flavours, list(_assignments(diagram, pools, most))
    keeping = [
        n for n, own in enumerate(exchanged(diagram, sink, source)) if standard_form(own, flavours)[0] == diagram
    ]
    weights: dict[Diagram, float] = defaultdict(float)
    first: dict[Diagram, tuple[Diagram, int]] = {}
    for noisy in picks:
        images = list(exchanged(noisy, sink, source))
        forms = [canonical(images[n], flavours) for n in keeping]
        standard, sign = first.setdefault(min(forms)[0], forms[0]) if len(forms) > 1 else forms[0]
        weights[standard] += sign / len(picks)
    return dict(weights)
