"""Where half of a line's index can be skipped.

With full spin dilution each source vector has one spin. A quark of a source's baryon that has only upper components
therefore gives zeros for the second half of its line's index. That makes two such nucleons 16 times cheaper.
"""

from collections.abc import Sequence

from lapht.wick.blocks import Block
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.dilution import DilutionScheme


def upper_quarks(blocks: Sequence[Block]) -> set[tuple[int, int]]:
    """The (hadron, quark) of the source that have no lower component in any block. All have the same flavours."""
    sides = dict.fromkeys(block.source for block in blocks)
    return {
        (position, slot)
        for position, flavour in enumerate(blocks[0].source.basis.flavours)
        if flavour.is_baryon
        for hadrons in [{hadron for side in sides for (hadron,) in side.distinct((position,))}]
        for slot in range(3)
        if all(spins[slot] < 2 for hadron in hadrons for _, spins, _ in hadron.terms)
    }


def starts_with_upper_spins(line: QuarkLine) -> bool:
    return line.kind == FORWARD and DilutionScheme.parse(line.scheme).spin.kind == "F"
