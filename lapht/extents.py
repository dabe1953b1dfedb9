"""The size of a lattice."""

from typing import NamedTuple


class Lattice(NamedTuple):
    """Extents. Sites are numbered with x fastest and t slowest."""

    x: int
    y: int
    z: int
    t: int

    @property
    def slice_volume(self) -> int:
        return self.x * self.y * self.z

    @property
    def volume(self) -> int:
        return self.slice_volume * self.t

    @property
    def link_shape(self) -> tuple[int, ...]:
        """[t, z, y, x, mu, row, column], with mu in the order x, y, z, t."""
        return (self.t, self.z, self.y, self.x, 4, 3, 3)

    def __str__(self) -> str:
        return "x".join(map(str, self))
