"""The localized two-pion operators, Eqs. (29) and (30) of arXiv:1303.6816."""

from math import sqrt

from lapht.errors import InputError
from lapht.operators.model import FlavourState, LocalPair, Operator, Product
from lapht.operators.product_labels import LOCAL, ProductLabel
from lapht.operators.products import coupled, numbers_of
from lapht.symmetry.isospin import FLAVOURS, Flavour

_PIONS = (FLAVOURS["pion"], FLAVOURS["pion"])


def operator(label: ProductLabel) -> Operator:
    """Both pions form one vertex of four quarks."""
    if (
        label.flavours != _PIONS
        or label.occurrence
        or (label.twice_isospin, label.irrep_name) not in [(4, "A1gp"), (2, "T1up")]
    ):
        raise InputError(
            f"the localized operators are 'isoquintet_pion_pion A1gp_1 {LOCAL}' and "
            f"'isotriplet_pion_pion T1up_1 {LOCAL}' with its other rows"
        )
    numbers, vector = numbers_of(label), label.irrep_name == "T1up"
    (pair,) = coupled(_PIONS, label.twice_isospin, numbers.twice_i3)
    content = tuple((weight * sqrt(1 + vector), "".join(quarks)) for weight, quarks in pair.terms)
    symmetry = (((0, 1, 2, 3), 1), ((2, 3, 0, 1), -1 if vector else 1))
    flavour = Flavour("pion_pion", label.twice_isospin, content, symmetry)
    state = FlavourState((flavour,), tuple((weight, (quarks,)) for weight, quarks in content))
    vertex = LocalPair(f"pion_pion {label.irrep_name}_{numbers.row} {LOCAL}", direction=numbers.row * vector)
    return Operator(str(label), numbers, (Product(state, ((1, (vertex,)),)),), 1)
