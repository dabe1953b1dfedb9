"""From the card's channels to operators, and to plans for their matrices."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from lapht import progress
from lapht.card.load import CardFile
from lapht.card.measurement import Channel
from lapht.card.models import Card
from lapht.card.values import MOST_IN_A_CHANNEL, MOST_OPERATORS
from lapht.errors import InputError
from lapht.extents import Lattice
from lapht.measure.supplied_needs import unmet_needs
from lapht.operators.model import Operator, Options
from lapht.operators.resolve import partner, resolve
from lapht.operators.single import backward_partner
from lapht.results.manifest import ChannelRecord
from lapht.symmetry.little_groups import orbit
from lapht.wick.diagrams import FORWARD, SAME_TIME
from lapht.wick.dilution import DilutionScheme
from lapht.wick.noises import Pool
from lapht.wick.plan import BACKWARD, RAW, MatrixPlan, Sampling


@dataclass(frozen=True)
class MeasuredChannel:
    name: str
    targets: dict[str, Sequence[Sequence[Operator]]]  # as MatrixPlan takes them

    @property
    def operators(self) -> Sequence[Operator]:
        return self.targets[RAW][0]

    @property
    def labels(self) -> list[str]:
        return [operator.label for operator in self.operators]

    @property
    def has_baryon(self) -> bool:
        return any(operator.numbers.baryons for operator in self.operators)

    def entry(self, time_extent: int | None) -> ChannelRecord:
        first, numbers = self.operators[0].numbers, {operator.numbers for operator in self.operators}
        sector = (first.twice_isospin, first.strangeness, first.momentum, first.irrep, first.row)
        return ChannelRecord(
            operators=self.labels,
            time_reversal=[operator.time_reversal for operator in self.operators],
            time_extent=time_extent,
            momentum=first.momentum if all(own.momentum == first.momentum for own in numbers) else None,
            sector=sector if len(numbers) == 1 else None,
        )


def resolve_channels(card: Card, problems: list[str]) -> dict[str, MeasuredChannel]:
    """A channel with a mistake is left out, and the mistake added to `problems`."""
    channels: dict[str, MeasuredChannel] = {}
    total = sum(len(section.operators or ()) for section in card.channels.values())
    for name, section in card.channels.items():
        operators, mistakes = [], []
        for label in section.operators or ():
            if total > MOST_OPERATORS:
                problems.append(f"channels: a card may have {MOST_OPERATORS:,} operators. Split it into several")
                return channels
            try:
                operators += (found := resolve(label, card.operators.options))
                total += len(found) - 1
            except InputError as error:
                mistakes.append(str(error))
            if len(operators) > MOST_IN_A_CHANNEL:
                mistakes.append(f"its labels match over {MOST_IN_A_CHANNEL:,} operators, which is the most for one")
                break
        if operators and not mistakes:
            try:
                channels[name] = MeasuredChannel(name, _targets(name, section, operators, card.operators.options))
            except InputError as error:
                mistakes.append(str(error))
        problems.extend(f"channels.{name}: {mistake}" for mistake in mistakes)
    return channels


def _targets(
    name: str, section: Channel, operators: list[Operator], options: Options
) -> dict[str, Sequence[Sequence[Operator]]]:
    if len({operator.is_fermionic for operator in operators}) > 1:
        raise InputError("it mixes bosonic and fermionic operators; give each kind a channel of its own")
    if other := next((operator for operator in operators if operator.numbers != operators[0].numbers), None):
        difference = f"'{other.label}' and '{operators[0].label}' differ in their quantum numbers"
        if section.average_rows or section.average_momenta:
            raise InputError(f"{difference}, so the matrix has no rows or momenta to be averaged over")
        progress.warn(f"channel {name}: {difference}, so their correlator vanishes on average")
    distinct: dict[object, Operator] = {}
    for operator in operators:
        if (same := distinct.setdefault(operator.products, operator)) is not operator:
            progress.warn(f"channel {name}: '{operator.label}' repeats '{same.label}', which makes the matrix singular")
    numbers = operators[0].numbers
    momenta = [numbers.momentum, *orbit(numbers.momentum) * section.average_momenta]
    rows = [numbers.row, *[*range(1, operators[0].irrep.dimension + 1)] * section.average_rows]
    others = list(dict.fromkeys(product(momenta, rows)))[1:]
    copies = [operators, *([partner(operator, p, row, options) for operator in operators] for p, row in others)]
    targets: dict[str, Sequence[Sequence[Operator]]] = {RAW: copies}
    if section.average_backward:
        targets[BACKWARD] = [[backward_partner(operator) for operator in copy] for copy in copies]
    return targets


def misfits(channel: MeasuredChannel, lattice: Lattice) -> Iterator[str]:
    """What about the operators the lattice cannot hold."""
    if len(channel.targets[RAW]) > 1 and len(set(lattice[:3])) > 1:
        yield f"channels.{channel.name}: rows and momenta are equivalent only in a cubic box, and {lattice} is none"
    momenta = [
        (operator.label, momentum)
        for operator in channel.operators
        for momentum in sorted({operator.numbers.momentum, *(hadron.momentum for hadron in operator.hadrons)})
        if any(2 * abs(p) > extent for p, extent in zip(momentum, lattice, strict=False))
    ]
    if momenta:
        others = len(dict(momenta)) - 1
        more = f", and so it is with {others} more operators" * bool(others)
        yield (
            f"channels.{channel.name}: '{momenta[0][0]}' needs the momentum {momenta[0][1]}, which on {lattice} "
            f"is a smaller one in disguise{more}. Keep each component within half the extent"
        )


def plan_channels(
    file: CardFile,
    channels: dict[str, MeasuredChannel],
    lattice: Lattice,
    modes: int,
    supplied: Mapping[str, Pool] = {},
) -> dict[str, MatrixPlan]:
    """`supplied` has the lines of [solved], by mass."""
    card, plans, problems = file.card, {}, []
    dilution, starved, lacking = card.dilution, dict[int, str](), dict[str, str]()
    for name, channel in channels.items():
        if channel.has_baryon and modes < 3:
            problems.append(f"smearing: a baryon of fewer than 3 eigenvectors vanishes, and there are {modes}")
        schemes = {}
        for kind in (FORWARD, SAME_TIME):
            text = (channel.has_baryon and getattr(dilution.baryon, kind)) or getattr(dilution, kind)
            text = next((own.scheme for own in supplied.values()), text)
            schemes[kind] = DilutionScheme.parse(text).simplest(lattice.t, modes)
        sampling = Sampling(schemes, dilution.noises, dilution.assignments, lattice.t, modes, supplied)
        plans[name] = plan = MatrixPlan(channel.targets, sampling)
        if card.solved:
            problems.extend(unmet_needs(card, name, plan, supplied))
            continue
        try:
            masses = sorted({line.mass for line in plan.pools})
        except InputError as error:
            starved.setdefault(max(plan.fewest_noises.values()), f"channels.{name}: {error}")
            continue
        for mass in masses:
            if getattr(card.action, mass) is None:
                lacking.setdefault(
                    mass, f"action.{mass}: channel {name} needs this quark. Add `{mass} = {{ mass = ... }}`"
                )
    problems += [*lacking.values(), *([starved[max(starved)]] if starved else [])]
    if problems:
        raise file.error(problems)
    return plans
