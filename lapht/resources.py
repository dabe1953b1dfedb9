"""Where the shipped kernels and run cards are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; a checkout has them beside it.
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

KERNELS = _ROOT / "kernels"
RUNCARDS = _ROOT / "runcards"
