"""The results of one configuration, each named by exactly the values that it depends on."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property

from lapht.card.fields import NO_STOUT, Stout
from lapht.laph.quarks import LineSource
from lapht.lattice.gauge import GaugeField
from lapht.pipeline.ensemble import FieldRecord, Member, field_slices, laplacian_inputs
from lapht.pipeline.study import Study
from lapht.results.manifest import ConfigurationRecord
from lapht.results.store import ResultFile
from lapht.wick.diagrams import FORWARD, QuarkLine
from lapht.wick.dilution import DilutionScheme
from lapht.wick.plan import MatrixPlan


@dataclass(frozen=True)
class Line:
    """A quark line as it is stored: a forward one is one line for each time projector that holds a source time."""

    mass: str
    source: LineSource


@dataclass(frozen=True)
class Work:
    study: Study
    member: Member
    field: FieldRecord
    copy: int  # how many earlier members have the same fingerprint; each gets other noise
    eigenvectors: int
    plans: Mapping[str, MatrixPlan]

    @property
    def source_times(self) -> list[int]:
        return sorted(self.study.card.dilution.source_times)

    @property
    def smearing_stout(self) -> Stout:
        return self.study.card.smearing.stout if self.study.card.smearing else NO_STOUT

    def gauge(self, stout: Stout) -> GaugeField:
        study = self.study
        slices = field_slices(study.store, self.member.result.name, self.member.path, self.field)
        return GaugeField.from_slices(study.device, self.field.lattice, slices, study.precision.outer).stout(
            stout.rho, stout.steps
        )

    @property
    def laplacian_inputs(self) -> dict[str, object]:
        return laplacian_inputs(self.field, self.smearing_stout, self.study.precision.name)

    @cached_property
    def modes(self) -> ResultFile:
        return ResultFile("modes", self.laplacian_inputs | {"eigenvectors": self.eigenvectors})

    def line(self, line: QuarkLine, source_time: int) -> Line:
        scheme, times = DilutionScheme.parse(line.scheme), self.field.lattice.t
        words = (self.study.card.dilution.seed, self.field.fingerprint, self.copy, line.mass, line.kind, line.noise)
        stream = "" if scheme.is_exact else " ".join(map(str, words))
        projector = int(scheme.time.owners(times)[source_time]) if line.kind == FORWARD else None
        return Line(line.mass, LineSource(scheme, stream, projector, times, self.eigenvectors))

    def lines(self, channels: Iterable[str]) -> list[Line]:
        lines = sorted({line for name in channels for line in self.plans[name].lines})
        return list(dict.fromkeys(self.line(line, t0) for line in lines for t0 in self.source_times))

    def quarks(self, line: Line) -> ResultFile:
        action, source = self.study.card.action, line.source
        inputs = {
            "modes": self.modes.key,
            "action": asdict(action.for_quark(line.mass)) | {"stout": action.stout.effective.model_dump()},
            "tolerance": self.study.precision.tolerance,
            "scheme": str(source.scheme),
            "noise": source.stream,
            "time_projector": source.time_projector,
        }
        return ResultFile("quarks", inputs)

    def hadrons(self, channel: str) -> ResultFile:
        inputs = {
            "modes": self.modes.key,
            "quarks": [self.quarks(line).key for line in self.lines([channel])],
            "source_times": self.source_times,
            "tensors": self.plans[channel].tensors_digest,
        }
        return ResultFile("hadrons", inputs)

    def correlators(self, channel: str) -> ResultFile:
        plan = self.plans[channel]
        inputs = {
            "hadrons": self.hadrons(channel).key,
            "operators": plan.operators_digest,
            "assignments": plan.assignments,
        }
        return ResultFile("correlators", inputs)

    def entry(self) -> ConfigurationRecord:
        return ConfigurationRecord(
            name=self.member.name,
            gauge=self.member.result.name,
            path=self.member.path,
            modes=self.modes.name,
            quarks=list(dict.fromkeys(self.quarks(line).name for line in self.lines(self.plans))),
            hadrons={name: self.hadrons(name).name for name in self.plans},
            correlators={name: self.correlators(name).name for name in self.plans},
        )


def work_of(study: Study, eigenvectors: int, plans: Mapping[str, MatrixPlan]) -> list[Work]:
    """For the members whose fields exist."""
    seen: Counter[str] = Counter()
    work = []
    for member in filter(study.knows, study.members):
        field = study.field(member)
        work.append(Work(study, member, field, seen[field.fingerprint], eigenvectors, plans))
        seen[field.fingerprint] += 1
    return work
