"""Writing arrays, JSON and CSV."""

import csv
import gzip
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lapht import progress
from lapht.analysis.members import Member, by_replica, numbered
from lapht.analysis.resampling import Resampling
from lapht.atomic import replacing, write_text
from lapht.digest import digest
from lapht.errors import InputError
from lapht.formats.correlators import pyerrors_json
from lapht.formats.correlators.series import Origin

_PYERRORS_LEAST = 5


def save_array(path: Path, values: NDArray) -> None:
    with replacing(path) as temporary, temporary.open("wb") as file:
        np.save(file, values)


def save_json(path: Path, value: object) -> None:
    write_text(path, json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def save_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    def as_text(cell: object) -> object:  # a spreadsheet would run such a cell as a formula
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(as_text, row) for row in rows)
    write_text(path, text.getvalue())


def pyerrors_origin(resampling: Resampling) -> Origin:
    """Of each configuration or bin. pyerrors correlates what has the same name and number."""
    name, members = resampling.ensemble.replace("|", " "), resampling.members or numbered(resampling.configurations)
    if resampling.bin_size > 1:  # bins are the same only if they hold the same configurations
        name += f"_in_bins_{digest([[members[i] for i in own] for own in resampling.binned])[:6]}"
        members = tuple(Member(members[own[0]].replica, n) for n, own in enumerate(resampling.binned))
    for replica, positions in by_replica(members).items():
        if len(positions) < _PYERRORS_LEAST:
            where = f" in the replica {replica}" * bool(replica)
            raise InputError(
                f"pyerrors needs {_PYERRORS_LEAST} configurations or bins, and there are {len(positions)}{where}"
            )
    return Origin(name, members)


def say_made_up(ensembles: Iterable[str]) -> None:
    if names := sorted({name for name in ensembles if name.startswith("lapht_")}):
        progress.say(f"the ensemble is named {names[0]}. To combine it with other data, set `name` in [ensemble]")


def pyerrors_offsets(resampling: Resampling, samples: NDArray) -> NDArray:
    """Each bin's offset from the mean, from the samples after sample 0."""
    if resampling.bootstrap:
        raise InputError('pyerrors keeps one value for each bin, which takes `resampling = "jackknife"` in [analysis]')
    return (1 - resampling.bins) * (samples - samples.mean())


def save_pyerrors(path: Path, structures: Sequence[Mapping[str, Any]]) -> None:
    content = pyerrors_json.text(structures).encode()
    with replacing(path) as temporary:
        temporary.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)
