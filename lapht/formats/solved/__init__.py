"""Other codes' modes and quark lines. Each format is a module that maps its layout and conventions to lapht's."""

from lapht.formats.solved import bonn, easydistillation, quda_laph
from lapht.formats.solved.files import SolvedFormat

FORMATS: dict[str, SolvedFormat] = {"bonn": bonn, "easydistillation": easydistillation, "quda_laph": quda_laph}
