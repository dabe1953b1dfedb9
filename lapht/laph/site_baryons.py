"""Baryon tensors as sums over sites of the diluted quark fields, for when there are far more modes than projectors."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from math import prod

from lapht.device import Array
from lapht.device.tensor import RowSums, einsum
from lapht.laph.momentum_sums import MomentumSums, momentum_sums
from lapht.laph.routes import Ends, Extent, Slice
from lapht.laph.slice_fields import Column, Displaced, Pairs, SliceSpace, work_of
from lapht.operators.model import Hadron, Path
from lapht.symmetry.point_group import Vector
from lapht.wick.blocks import Family, Needs
from lapht.wick.diagrams import QuarkLine
from lapht.wick.work import Work


class SiteBaryons:
    def __init__(self, space: SliceSpace, needs: Needs, extent: Extent) -> None:
        self._space, plan = space, cache(self._plan)
        self._plans = {family: plan(tuple(own), tuple(map(extent, family.lines))) for family, own in needs.items()}
        self._paths: dict[QuarkLine, set[Path]] = defaultdict(set)
        for family, hadrons in needs.items():
            for layout in {layout for hadron in hadrons for layout in hadron.layouts}:
                for line, path in zip(family.lines, layout, strict=True):
                    self._paths[line].add(path)
        parts = [part for own in self._plans.values() for part in own]
        self.work = Work.total(sums.work + work_of([coefficients]) for _, _, sums, coefficients in parts)
        self.scratch = max((sums.scratch for _, _, sums, _ in parts), default=0)
        for line, paths in self._paths.items():
            numbers = 12 * space.lattice.slice_volume * extent(line)
            self.work += Work(numbers * space.modes, numbers, 1) + space.displacing(paths, 4 * extent(line))
            self.scratch += numbers * len(paths | {()})

    def _plan(
        self, hadrons: Sequence[Hadron], extents: tuple[int, ...]
    ) -> list[tuple[Column, Column, MomentumSums, RowSums]]:
        """One diquark for each spin and displacement of the first two quarks, closed by every third that it meets."""
        uses: dict[tuple[Column, Column], list[tuple[int, Column, Vector, complex]]] = defaultdict(list)
        for position, hadron in enumerate(hadrons):
            for layout, spins, coefficient in hadron.terms:
                first, second, third = zip(layout, spins, strict=True)
                uses[first, second].append((position, third, hadron.momentum, coefficient))
        plan, space = [], self._space
        for (first, second), own in sorted(uses.items(), key=lambda item: item[0]):
            sums = momentum_sums(space, ((third, p) for _, third, p, _ in own), prod(extents[:2]), extents[2])
            entries = [(position, sums.rows[third, p], coefficient) for position, third, p, coefficient in own]
            plan.append((first, second, sums, RowSums(space.device, entries, space.dtype, prod(extents))))
        return plan

    def __call__(self, fields: Slice, ends: Ends, tensors: dict[Family, Array]) -> None:
        space, quarks = self._space, {}
        for line, paths in self._paths.items():
            plain = einsum(space.device, "xcn,ian->xcai", fields.modes, ends(line, False))
            quarks[line] = Displaced(fields.geometry, fields.t, plain).along_all(paths)
        for family, plan in self._plans.items():
            first, second, third = (quarks[line] for line in family.lines)
            pairs = Pairs(0, tensors[family].shape[1], tensors[family].shape[2], 0)
            space.device.clear(tensors[family])
            for (path1, spin1), (path2, spin2), sums, coefficients in plan:
                left = partial(space.diquarks, first[path1][:, :, spin1], second[path2][:, :, spin2], pairs)
                coefficients(tensors[family], sums(left, False, third), add=True)
