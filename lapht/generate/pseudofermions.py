"""The sea quarks' action for one trajectory.

Two light flavours weigh a field by (det Ao)² det Q², and the strange quark by det Ao √(det Q²). Each factor of det Q²
is a term φ† R(Q²) φ, with φ drawn exactly at the start.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from statistics import median_low

import numpy as np

from lapht.device import Array
from lapht.errors import ComputationError
from lapht.generate.integrator import TimeScale
from lapht.generate.rational import Rational, SpectralRange, hasenbusch
from lapht.lattice.fold import Fold
from lapht.lattice.sea import SeaAction, SeaGradient, SeaLinks, SeaMatrix
from lapht.solvers.multishift import SchurSpace, Solution, SolveError, multishift, true_residual

LIGHT, STRANGE = "light", "strange"
_FLAVOURS = {LIGHT: 2, STRANGE: 1}
_FIRST_STREAM = 17  # the heat bath and the momenta have those below
_SLACK = 10  # for a true residual, over the iterated one


@dataclass(frozen=True)
class Sea:
    action: SeaAction
    masses: dict[str, float]  # by flavour
    rational_error: float
    tolerance: float
    force_tolerance: float
    max_iterations: int


@dataclass(frozen=True)
class Term:
    flavour: str
    function: Rational  # the strange quark's is a rough one, for its force alone
    field: Array


class Pseudofermions:
    def __init__(self, fold: Fold, sea: Sea, seed: int, trajectory: int) -> None:
        self._fold, self._sea, self._seed, self._trajectory = fold, sea, seed, trajectory
        self.terms: list[Term] = []
        self.range: SpectralRange | None = None
        self.spectra: dict[str, tuple[float, float]] = {}
        """Of each flavour's Q², on the links of the latest solve that showed it."""
        self.iterations: Counter[TimeScale | None] = Counter()
        """For the forces of each scale, and under None for the heat bath and the action."""
        self.widenings = 0
        self._coarse_below = inf

    def _spaces(self, links: Array) -> Iterator[tuple[str, SchurSpace]]:
        shared = SeaLinks(self._fold, self._sea.action, links)
        for flavour, mass in self._sea.masses.items():
            matrix = SeaMatrix(shared, mass)
            if not isfinite(matrix.log_determinant):
                raise ComputationError(
                    f"the {flavour} quark's clover term is not positive. Lower `clover_s` and `clover_t`, or raise "
                    "the mass or `beta`"
                )
            yield flavour, SchurSpace(matrix)

    def _noise(self, stream: int, space: SchurSpace) -> Array:
        counter = (_FIRST_STREAM + stream, self._trajectory)
        return self._fold.gaussian(space.sites, 24, space.matrix.real, counter, self._seed)

    def _solve(
        self, flavour: str, space: SchurSpace, source: Array, shifts: Sequence[float], scale: TimeScale | None = None
    ) -> Solution:
        """Only the action needs its true residual: an error in a force costs acceptance, but not exactness."""
        use, tolerance = ("action", self._sea.tolerance) if scale is None else ("force", self._sea.force_tolerance)
        try:
            solution = multishift(space, source, shifts, tolerance, self._sea.max_iterations)
            if scale is None and not (residual := true_residual(space, source, solution)) < _SLACK * tolerance:
                raise SolveError(f"a solve's true residual is {residual:.1e}, not {tolerance:g}")
        except SolveError as error:
            raise ComputationError(
                f"for the {flavour} quark's {use}, {error}. The mass may be too near the critical one; otherwise "
                "raise [compute] `max_iterations`"
            ) from None
        self.iterations[scale] += solution.iterations
        return solution

    def survey(self, links: Array) -> None:
        """Find the spectra, before there is a trajectory to give them."""
        for flavour, space in self._spaces(links):
            self.spectra[flavour] = self._solve(flavour, space, self._noise(0, space), [0.0]).spectrum()

    def _strange_solve(
        self, space: SchurSpace, source: Array, heat_bath: bool
    ) -> tuple[SpectralRange, Rational, Solution]:
        """On a range that holds the spectrum. Any such range gives the same action, to the approximation's error."""
        assert self.range
        covering = self.range
        while True:
            rational = covering.approximation(self._sea.rational_error)[0]
            shifts = np.square(rational.zeros if heat_bath else rational.poles).tolist()
            solution = self._solve(STRANGE, space, source, shifts)
            self.spectra[STRANGE] = solution.spectrum()
            if covering.holds(*self.spectra[STRANGE]):
                return covering, rational, solution
            covering = covering.widened(*self.spectra[STRANGE])
            self.widenings += 1

    def refresh(self, links: Array, twisted_masses: Sequence[float], covering: SpectralRange | None) -> float:
        """Draw the fields, and return the action."""
        self.range, self.terms, action = covering, [], 0.0
        self._coarse_below = median_low(twisted_masses or [inf])
        for flavour, space in self._spaces(links):
            action -= _FLAVOURS[flavour] * space.matrix.log_determinant
            for factor in hasenbusch(twisted_masses) if flavour == LIGHT else [None]:
                noise = self._noise(len(self.terms), space)
                action += space.overlap(noise, noise)
                self.terms.append(
                    self._light_term(space, noise, factor) if factor else self._strange_term(space, noise)
                )
        return action

    def _light_term(self, space: SchurSpace, noise: Array, factor: Rational) -> Term:
        solved = self._solve(LIGHT, space, noise, [factor.zeros[0] ** 2]).fields if factor.zeros else noise
        return Term(LIGHT, factor, _drawn(space, factor, noise, solved))

    def _strange_term(self, space: SchurSpace, noise: Array) -> Term:
        self.range, exact, solution = self._strange_solve(space, noise, heat_bath=True)
        rough = self.range.approximation(max(self._sea.rational_error, self._sea.force_tolerance))[0]
        return Term(STRANGE, rough, _drawn(space, exact, noise, solution.fields))

    def _poles(self, term: Term, scale: TimeScale) -> list[tuple[float, float]]:
        """(shift, residue) of the term's poles on that scale."""
        poles = zip(term.function.poles, term.function.residues, strict=True)
        return [
            (pole**2, residue) for pole, residue in poles if (pole < self._coarse_below) == (scale is TimeScale.COARSE)
        ]

    def action(self, links: Array) -> float:
        total = 0.0
        for flavour, space in self._spaces(links):
            total -= _FLAVOURS[flavour] * space.matrix.log_determinant
            for term in (own for own in self.terms if own.flavour == flavour):
                if flavour == STRANGE:
                    _, rational, solution = self._strange_solve(space, term.field, heat_bath=False)
                else:
                    rational = term.function
                    solution = self._solve(LIGHT, space, term.field, [rational.poles[0] ** 2])
                    if not rational.poles[0]:
                        self.spectra[LIGHT] = solution.spectrum()
                image = space.combined([rational.constant, *rational.residues], term.field, solution.fields)
                total += space.overlap(term.field, image)
        return total

    def gradient(self, links: Array, scale: TimeScale) -> Array:
        """Of that scale's terms, in the precision of `links`."""
        device, shared = self._fold.device, SeaLinks(self._fold, self._sea.action, links)
        gradient = SeaGradient(shared)
        for flavour, mass in self._sea.masses.items():
            space = SchurSpace(SeaMatrix(shared, mass))
            if scale is TimeScale.MIDDLE:
                gradient.add_determinant(-float(_FLAVOURS[flavour]), space.matrix)
            for term in self.terms:
                if term.flavour == flavour and (poles := self._poles(term, scale)):
                    source, even = device.convert(term.field, links.dtype), space.empty()
                    solution = self._solve(flavour, space, source, [shift for shift, _ in poles], scale)
                    for k, (_, weight) in enumerate(poles):
                        # With x = φ/(Q² + shift), the pole's term changes by -2 Re (Qx)† dQ x.
                        device.copy(even, solution.fields[k])
                        x = space.completed(even)
                        gradient.add_pair(-2 * weight, x, space.completed(space.image(x)))
        return gradient.finish()


def _drawn(space: SchurSpace, rational: Rational, noise: Array, solved: Array) -> Array:
    real, imaginary = rational.inverse_root
    return space.combined(real, noise, solved, space.apply(space.combined(imaginary, noise, solved)))
