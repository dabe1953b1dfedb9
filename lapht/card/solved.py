"""The card's section for modes and quark lines that another code has made."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lapht.card.values import Extents, Name, Section, ShortForm, Whole, distinct

REPLICA = "{replica}"
MODES = "eigenvectors"

Patterns = Annotated[
    list[Name],
    Field(min_length=1),
    BeforeValidator(lambda own: [own] if isinstance(own, str) else own),
    ShortForm({"type": "string"}),
]


class Solved(Section):
    """Modes and quark lines from another code, which lapht then does not make. Files are given by a name or a glob, or
    by a list of those. [ensemble] is needed only for displacements and glueballs. [Solves of other codes](solved.md)
    has the layouts."""

    format: Literal["easydistillation", "bonn", "quda_laph"]
    """The code that wrote the files."""
    eigenvectors: Patterns
    """The files of the modes."""
    light: Patterns | None = None
    """The files of the u and d quarks' lines."""
    strange: Patterns | None = None
    """The files of the s quark's lines."""
    lattice: Extents | None = None
    """The extents `[x, y, z, t]`, if neither the files nor [ensemble] tell them."""
    source_times: Annotated[list[Whole], Field(min_length=1), AfterValidator(distinct)] | None = None
    """The source times that an EasyDistillation perambulator holds, in its order. The default is 0, 1, 2 and so on.
    [dilution] says which of them to use."""
    replicas: Annotated[list[Name], Field(min_length=1), AfterValidator(distinct)] | None = None
    """The names of separate Markov chains. Each takes the place of `{replica}` in the files' names."""
    unchecked: list[Literal["field", "hermiticity", "conventions"]] = []
    """[Checks](solved.md#what-is-checked) to leave out: `"field"`, `"hermiticity"` or `"conventions"`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for key, patterns in self.patterns.items():
            if any((REPLICA in own) != bool(self.replicas) for own in patterns):
                raise ValueError(f"`replicas` and {REPLICA} in the names of `{key}` go together: give both or neither")
        if self.source_times and self.format != "easydistillation":
            raise ValueError(
                "these files state their source times. Choose among them with `source_times` in [dilution]"
            )
        return self

    @property
    def patterns(self) -> dict[str, list[str]]:
        """By key."""
        return {key: own for key in (MODES, "light", "strange") if (own := getattr(self, key))}
