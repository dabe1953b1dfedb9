"""What `lapht inspect` says of correlators. Every card text that it prints has read the file."""

import glob
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lapht.analysis.phases import PHASES, without_phases
from lapht.analysis.symmetries import image_sign_of
from lapht.card.measurement import Channel
from lapht.errors import InputError
from lapht.formats import hdf5
from lapht.formats.correlators import numbering
from lapht.formats.correlators.headers import role_of
from lapht.formats.correlators.naming import choices_in, matrices_in
from lapht.formats.correlators.opening import SamplingsError, opened
from lapht.formats.correlators.series import AmbiguousLayoutError, Contents, Keys, Layout
from lapht.formats.samples import read_samples
from lapht.measure.imported import Imported, read_channel
from lapht.text import key_lines, some

Facts = dict[str, Any]

_MOST_SHOWN, _MANY_FILES, _MOST_QUESTIONS = 12, 200, 3


def facts_of(names: Sequence[str], dataset: str | None) -> Facts:
    """`card` is the whole description, as TOML."""
    file = _pattern(names)
    first = Path((numbering.files_matching(Path(), file) or [file])[0])
    try:
        kind, file, found = hdf5.guarded(first, lambda: _survey(first, file, dataset))
    except SamplingsError:
        return _of_samplings(first)
    # Each takes a pass through all the files.
    most = _MOST_SHOWN if len(numbering.files_matching(Path(), file) or ()) <= _MANY_FILES else 2
    channels = [own for keys, words in found[:most] for own in _readings({"file": file} | keys, words)]
    if all("error" in own for own in channels):
        raise InputError(channels[0]["error"])
    lines, taken = [f"# {file}: {kind}"], Counter[str]()
    if len(found) > most:
        lines.append(f"# It holds {len(found)} correlators, of which these are the first. --dataset names another.")
    for own in channels:
        lines += ["", *(f"# {line}" for line in _description(own))]
        if "error" not in own:
            taken[name := _name(own["keys"].get("dataset"), first)] += 1
            own["name"] = name + f"_{taken[name]}" * (taken[name] > 1)
            lines += [f"[channels.{own['name']}]", *key_lines(own["keys"])]
    # A name in the file must not end a comment, and so become a key.
    card = "".join(re.sub(r"[\x00-\x1f\x7f]", " ", line) + "\n" for line in lines)
    return {"format": kind, "datasets": [keys.get("dataset") for keys, _ in found], "channels": channels, "card": card}


def _pattern(names: Sequence[str]) -> str:
    """Absolute, so that the card may be anywhere. A shell has turned any pattern into its files."""
    paths = [str(Path(name).expanduser().absolute()) for name in names]
    if len(names) == 1 and Path(paths[0]).exists():
        return paths[0]
    if len(names) == 1:
        pattern = Path(names[0]).expanduser()
        found = str(Path(glob.escape(str(Path.cwd()))) / pattern)
        if (files := numbering.files_matching(Path(), str(pattern))) == []:
            raise InputError(f"no file matches {names[0]}")
        return found if files else paths[0]
    if not (joint := numbering.pattern_of(paths)):
        raise InputError(f"{some(names, 3)} differ in more than their numbers. Name one file, or a pattern in quotes")
    if len(numbering.files_matching(Path(), joint) or ()) != len(set(paths)):
        raise InputError(f"the pattern {joint} matches other files too. Give a narrower one, in quotes")
    return joint


def _survey(first: Path, file: str, dataset: str | None) -> tuple[str, str, list[tuple[Keys, str]]]:
    """The format, the file or its pattern, and the keys and words for each correlator."""
    is_many = str(first) != file
    try:
        with opened(first, Layout(is_one_of_many=is_many), dataset) as contents:
            kind, names = contents.format, [dataset] if dataset else choices_in(contents, 2 - is_many)
            if not dataset and not is_many and (patterns := _dataset_patterns(contents)):
                return kind, file, [({"dataset": own}, "") for own in patterns]
            matrices = matrices_in(list(contents.loaders))
            words = [contents.describe(own) if own in contents.loaders else "" for own in names[:_MOST_SHOWN]]
            is_single = bool(names) and not is_many and _is_one_configuration(contents, names[0], matrices)
    except AmbiguousLayoutError:
        return "table", file, [({"dataset": dataset} if dataset else {}, "")]
    except SamplingsError:
        raise
    except InputError:
        if is_many or not (pattern := _siblings(first)) or len(numbering.files_matching(Path(), pattern) or ()) < 2:
            raise
        return _survey(first, pattern, dataset)
    if is_single and (pattern := _siblings(first)):
        return _survey(first, pattern, dataset)
    words += [""] * (len(names) - len(words))
    needs_name = bool(dataset) or len(names) > 1
    found: list[tuple[Keys, str]] = [
        ({"dataset": name} if needs_name else {}, own) for name, own in zip(names, words, strict=True)
    ]
    return kind, file, found or [({}, "")]


def _siblings(path: Path) -> str | None:
    """The pattern of the files that differ from it in one number: the last in which any do."""
    stem = numbering.pattern_of([path.name])
    for number in (
        reversed(list(re.finditer(r"[0-9]+", path.name.removesuffix(".h5").removesuffix(".hdf5")))) if stem else ()
    ):
        own = glob.escape(path.name[: number.start()]) + "{number}" + glob.escape(path.name[number.end() :])
        if len(found := numbering.files_matching(path.parent, own) or ()) > 1:
            is_plain = numbering.files_matching(path.parent, own.replace("{number}", "*")) == found
            return f"{glob.escape(str(path.parent))}/{own.replace('{number}', '*') if is_plain else own}"
    return stem and f"{glob.escape(str(path.parent))}/{stem}"


def _is_one_configuration(contents: Contents, name: str, matrices: dict[str, Any]) -> bool:
    name = matrices[name][0][0][0] if name in matrices else name
    if name not in contents.loaders and name not in contents.aliases:
        return contents.rank(next(iter(contents.loaders))) == 1
    try:
        series = contents.load(name)
    except AmbiguousLayoutError:
        return False
    shape = series.values.shape
    if series.axes:
        return len(series.values) == 1 and not series.origin
    return len(shape) == 1 or (len(shape) == 2 and shape[1] == 2) or (len(shape) == 3 and shape[1] == shape[2] > 2)


def _dataset_patterns(contents: Contents) -> list[str]:
    """Where each configuration has a dataset or a group, named by a bare number or one such as cfg_1040."""
    patterns = Counter[str]()
    for name in contents.loaders:
        for match in re.finditer(r"([A-Za-z]*)[_.-]?([0-9]+)(?=/|$)", name):
            if role_of(match[1]) == "configuration" or (match.start(2) == 0 or name[match.start(2) - 1] == "/"):
                patterns[glob.escape(name[: match.start(2)]) + "{number}" + glob.escape(name[match.end() :])] += 1
                break
    found = [own for own, count in patterns.items() if count > 2]
    firsts = [numbering.names_matching(list(contents.loaders), own)[0] for own in found[:1]]
    return found if firsts and contents.rank(firsts[0]) == 1 else []


def _readings(keys: Keys, words: str, conditions: tuple[str, ...] = ()) -> Iterator[Facts]:
    """One for each way in which the file can be read."""
    try:
        channel = read_channel(Path(), Channel.model_validate(keys))
        if advised := {key: own for key, own in _advice(channel).items() if key not in keys}:
            channel = read_channel(Path(), Channel.model_validate(keys := keys | advised))
    except AmbiguousLayoutError as error:
        options = {when: own for when, own in error.options.items() if not own.keys() <= keys.keys()}
        if not options or len(conditions) == _MOST_QUESTIONS:
            yield {"keys": keys, "error": str(error)}
        for when, own in options.items() if len(conditions) < _MOST_QUESTIONS else ():
            found = error.found[0].upper() + error.found[1:]
            yield from _readings(keys | own, words, (*conditions, f"{found}. Use this {when}."))
    except (InputError, ValueError) as error:
        yield {"keys": keys, "error": str(error)}
    else:
        record, (count, times, *_) = channel.record, channel.values.shape
        yield {
            "keys": keys,
            "conditions": conditions,
            "about": words,
            "configurations": count,
            "numbers": record.members and list(map(str, record.members)),
            "ensemble": record.ensemble,
            "times": sorted(set(range(times)) - set(record.undefined)),
            "time_extent": record.time_extent,
            "operators": record.operators,
            "complex": bool(np.nan_to_num(channel.values.imag).any()),
            "vevs": channel.vevs is not None,
            "notes": channel.notes,
            "warnings": [*record.doubts, *channel.doubts_about_rows],
        }


def _advice(channel: Imported) -> Keys:
    """What the numbers themselves show."""
    record, keys = channel.record, dict(channel.advised)
    if record.turns:
        phases = [PHASES[own] for own in record.turns]
        keys["phase"] = phases if len(set(phases)) > 1 else phases[0]
    first = without_phases(channel.values[:, :, :1, :1], record.turns[:1])
    if "first_time" not in keys and record.time_extent in (None, first.shape[1]) and (sign := image_sign_of(first)):
        keys |= {"time_extent": first.shape[1]} | ({"image_sign": sign} if sign < 0 else {})
    return keys


def _description(facts: Facts) -> Iterator[str]:
    if "error" in facts:
        yield f"{facts['keys'].get('dataset', 'This')} cannot be read: {facts['error']}"
        return
    yield from facts["conditions"]
    numbers, times, operators = facts["numbers"], facts["times"], facts["operators"]
    rows = f"{facts['configurations']} configuration" + "s" * (facts["configurations"] > 1)
    rows += f" of {facts['ensemble']}" * bool(facts["ensemble"]) + (
        f" ({numbers[0]} to {numbers[-1]})" if numbers else ""
    )
    parts = [rows, f"t = {times[0]} to {times[-1]}" + f" of {facts['time_extent']}" * bool(facts["time_extent"])]
    parts += [f"{len(operators)} operators"] * (len(operators) > 1) + ["complex" if facts["complex"] else "real"]
    yield f"{facts['about']}: " * bool(facts["about"]) + ", ".join(parts + ["with vacuum values"] * facts["vevs"])
    yield from (f"  {i}: {label}" for i, label in enumerate(operators) if not label.startswith("operator "))
    yield from (own[0].upper() + own[1:] for own in facts["notes"])
    yield from (f"Warning: {own}" for own in facts["warnings"])


def _name(dataset: str | None, file: Path) -> str:
    text = (dataset or "").replace("{number}", "").removesuffix("/corr").rpartition("/")[2] or file.name.partition(".")[
        0
    ]
    return re.sub(r"[^A-Za-z0-9-]+", "_", text).strip("_")[:60] or "correlator"


def _of_samplings(path: Path) -> Facts:
    samples = read_samples(path)
    names, count = list(samples.columns), len(next(iter(samples.columns.values()), [0])) - 1
    lines = [
        f"# sigmond's samplings: {count} {samples.resampling} samples of",
        *(f"#   {json.dumps(own)}" for own in names),
    ]
    card = "\n".join([*lines, "[samples]", *key_lines({"file": str(path)}), ""])
    return {"format": "sigmond's samplings", "samples": count, "quantities": names, "card": card}
