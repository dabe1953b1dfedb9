"""The three scalar glueball operators of arXiv:1303.6816, Section VI."""

import re

from lapht.errors import InputError
from lapht.operators.labels import pick
from lapht.operators.model import VACUUM_NUMBERS, FlavourState, Glueball, Operator, Options, Product
from lapht.symmetry.isospin import Flavour

NAME = "glueball"
KINDS = ("TrEig", "TrWEig", "Loop")
START = f"{NAME} P=(0,0,0) A1gp_1"

_STATE = FlavourState((Flavour(NAME, 0, ((1.0, ""),), (((), 1),)),), ((1.0, ("",)),))


def operator(words: list[str], options: Options) -> Operator:
    """For the words after `glueball`: the momentum, the irrep, the kind, and perhaps W16 or D2."""
    if len(words) < 3 or words[0].upper() != "P=(0,0,0)" or words[1].lower() not in ("a1gp", "a1gp_1"):
        raise InputError(f"the glueballs are scalars at rest: '{START}', then one of {', '.join(KINDS)}")
    kind, rest = pick(words[2], KINDS, "a glueball operator"), " ".join(words[3:]).upper()
    pattern = {"TrEig": "", "TrWEig": r"W[0-9]{1,6}(\.[0-9]{1,6})?", "Loop": "D[1-9][0-9]?"}[kind]
    if rest and not re.fullmatch(pattern, rest):
        raise InputError(f"'{rest}' is not understood here; TrWEig may have a weight (W16), and Loop a side (D2)")
    if kind == "Loop":
        side = int(rest[1:] or options.glueball_loop)
        vertex = Glueball(f"{NAME} Loop D{side}", side=side)
    else:
        weight = 0.0 if kind == "TrEig" else float(rest[1:] or options.glueball_weight)
        vertex = Glueball(f"{NAME} TrWEig W{weight!r}", weight=weight)
    return Operator(f"{START} {kind} {rest}".rstrip(), VACUUM_NUMBERS, (Product(_STATE, ((1, (vertex,)),)),), 1)
