"""What channels ask of the files of [solved]."""

from collections.abc import Iterator, Mapping

from lapht.card.models import Card
from lapht.operators.model import Glueball
from lapht.wick.diagrams import FORWARD
from lapht.wick.noises import Pool
from lapht.wick.plan import MatrixPlan

TWISTED = (
    "its quarks have a twisted mass, and lapht gives every quark one sign of it and every antiquark the other. With a "
    "baryon, or with lines that end on their own slice, that is not the twisted-mass theory's correlator"
)


def unmet_needs(card: Card, name: str, plan: MatrixPlan, pools: Mapping[str, Pool]) -> Iterator[str]:
    for operator in [] if card.ensemble else plan.operators:
        if any(own.needs_links or isinstance(own, Glueball) for own in operator.hadrons):
            yield (
                f"channels.{name}: '{operator.label}' needs the gauge field, for a displacement or a glueball. Add "
                "[ensemble] with its `files`, and `stout` in [smearing]"
            )
            break
    for mass, fewest in plan.fewest_shared_noises.items():
        if mass not in pools:
            yield f"solved.{mass}: channel {name} needs this quark's lines"
        elif (pool := pools[mass]).noises < fewest and not pool.exact:
            supply = f"[dilution] noises = {pool.noises}" if pool.noises == card.dilution.noises else ""
            yield (
                f"channels.{name}: a diagram has {fewest} {mass} quark lines, and each needs a noise of its own or the "
                f"result is biased, but {supply or f'the files of solved.{mass} have {pool.noises} noises'}"
            )


def needs_both_twists(plan: MatrixPlan, mass: str) -> bool:
    """Whether one flavour of that mass may be both a quark and an antiquark."""
    families = [family for family in plan.tensors if any(line.mass == mass for line in family.lines)]
    return any(len(own.lines) == 3 or any(line.kind != FORWARD for line in own.lines) for own in families)
