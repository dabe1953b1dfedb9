"""Modes and exact quark lines in EasyDistillation's layout, with the gauge fields and a card that reads them all."""

import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomli_w
from numpy.typing import NDArray

from lapht import progress
from lapht.atomic import write_text
from lapht.card.solved import MODES, REPLICA
from lapht.errors import InputError, LostResultError
from lapht.export.fields import replica_folder, write_field
from lapht.extents import Lattice
from lapht.formats.solved import FORMATS, easydistillation
from lapht.formats.solved.files import EXACT, Stated
from lapht.operators.resolve import resolve
from lapht.results.fields import stored_field
from lapht.results.folder import ResultsFolder
from lapht.results.manifest import ConfigurationRecord
from lapht.text import some
from lapht.wick.diagrams import FORWARD, SAME_TIME
from lapht.wick.plan import RAW, MatrixPlan, Sampling

CARD = "solved.toml"
_ENDINGS = {MODES: "eigenvector.npy", "light": "light.npy", "strange": "strange.npy", "field": "nersc"}

Lines = dict[str, dict[int | None, str]]
"""The results by mass and source time, which is None for a same-time line."""


def _exact_lines(folder: ResultsFolder, entry: ConfigurationRecord) -> Lines:
    found: Lines = defaultdict(dict)
    modes, masses = folder.store.attributes(entry.modes or "")["content"], folder.card.action.masses
    for name in entry.quarks:
        attributes = folder.store.attributes(name)
        if attributes["modes_content"] != modes:
            raise LostResultError(f"the quark lines of {entry.name} refer to modes that have since been made again")
        if (inputs := json.loads(attributes["inputs"]))["scheme"] == str(EXACT):
            alike = [mass for mass in masses if masses[mass] == inputs.get("action", {}).get("mass")]
            for mass in alike or [inputs["quark"]]:
                found[mass][inputs["time_projector"]] = name
    return found


def _blocks(folder: ResultsFolder, lines: dict[int | None, str], times: int) -> Iterator[tuple[int, int, NDArray]]:
    for t0, name in lines.items():
        with folder.store.read(name) as reader:
            for t in range(times):
                if t0 is not None or t not in lines:
                    yield t if t0 is None else t0, t, reader.array("sink", t)


def _users_files(folder: ResultsFolder, entry: ConfigurationRecord) -> dict[str, list[Path]]:
    files = json.loads(stored_field(folder.store, entry.gauge).solved_files or "{}")
    return {key: list(map(Path, own)) for key, own in files.items()}


def _modes(folder: ResultsFolder, entry: ConfigurationRecord, lattice: Lattice, count: int) -> Iterator[NDArray]:
    if solved := folder.card.solved:
        files = FORMATS[solved.format].open_modes(_users_files(folder, entry)[MODES], Stated(lattice))
        yield from (files.slice(t, count, complex) for t in range(lattice.t))
        return
    with folder.store.read(entry.modes or "") as reader:
        yield from (reader.array("eigenvectors", t) for t in range(lattice.t))


def _served_channels(folder: ResultsFolder, lines: Lines, times: int, modes: int) -> dict[str, Any]:
    held = {(mass, SAME_TIME if t0 is None else FORWARD) for mass, own in lines.items() for t0 in own}
    card, served, unserved = folder.card, {}, []
    sampling = Sampling(dict.fromkeys((FORWARD, SAME_TIME), EXACT), None, None, times, modes)
    for name, section in card.channels.items():
        if operators := [own for label in section.operators or () for own in resolve(label, card.operators.options)]:
            if {(line.mass, line.kind) for line in MatrixPlan({RAW: [operators]}, sampling).fewest_noises} <= held:
                served[name] = section.model_dump(exclude_unset=True, exclude_none=True)
            else:
                unserved.append(name)
    if unserved:
        progress.warn(f"stochastic lines are not exported, so {CARD} lacks the channel {some(unserved)}")
    return served


def _card(folder: ResultsFolder, keys: list[str], channels: dict[str, Any]) -> str:
    card, replicas = folder.card, list(dict.fromkeys(replica_folder(own.replica) for own in folder.configurations))
    start = f"./{REPLICA}/" * any(replicas)
    solved = {"format": "easydistillation"} | {key: f"{start}cfg_*.{_ENDINGS[key]}" for key in keys if key != "field"}
    ensemble: dict[str, Any] = {"name": card.ensemble_name} if card.ensemble_name else {}
    if "field" in keys and any(replicas):
        ensemble["replicas"] = {own: [f"./{own}/cfg_*.nersc"] for own in replicas}
    elif "field" in keys:
        ensemble["files"] = ["cfg_*.nersc"]
    anisotropy = {"xi_0", "nu"} if card.is_isotropic or card.action.xi_0 != 1 else set()
    tables = {
        "ensemble": ensemble,
        "solved": solved | ({"replicas": replicas} if any(replicas) else {}),
        "action": card.action.model_dump(include={"time_boundary", *anisotropy}),
        "smearing": card.smearing.model_dump(include={"stout"}) if card.smearing else {},
        "dilution": {"source_times": card.dilution.source_times},
        "compute": {"precision": folder.precision} if folder.precision else {},
        "operators": card.operators.model_dump(exclude_unset=True),
        "channels": channels,
    }
    if card.solved and card.solved.unchecked:
        tables["solved"]["unchecked"] = card.solved.unchecked
    return tomli_w.dumps({name: own for name, own in tables.items() if own})


def _refuse_clashes(folder: ResultsFolder, target: Path, paths: list[Path]) -> None:
    theirs = {path for entry in folder.configurations for own in _users_files(folder, entry).values() for path in own}
    if clash := {path.resolve() for path in paths} & (folder.inputs | theirs):
        raise InputError(f"that would overwrite {min(clash)}, which these results rest on. Name another folder")
    parents = {path.parent for path in paths}
    present = {path for parent in parents for ending in _ENDINGS.values() for path in parent.glob(f"cfg_*.{ending}")}
    if stale := present - {*paths}:
        raise InputError(f"{min(stale)} is not of these results, and {CARD} would read it too. Name an empty folder")


def write_perambulators(folder: ResultsFolder, target: Path) -> None:
    entries, manifest = folder.configurations, folder.manifest
    if "quarks" not in manifest.stages:
        raise InputError(f"{folder.path} has no quark lines: its card has no channel with operators")
    folder.whole("gauge fields", [own.gauge for own in entries])
    folder.whole("modes", [own.modes for own in entries])
    lacking = [next((name for name in own.quarks if not folder.has(name)), own.modes) for own in entries]
    folder.refuse_gaps("quark lines", [own.name for own in entries], lacking, ", with `lapht quarks`")
    assert manifest.lattice
    lattice, count = Lattice(*manifest.lattice), manifest.eigenvectors or 0
    if not (first := _exact_lines(folder, entries[0])):
        raise InputError(
            f"{folder.path} has no exact quark lines, and EasyDistillation's layout holds no noise. Solve with "
            'forward = "TF,SF,LF" in [dilution]'
        )
    keys = [MODES, *first, *["field"] * bool(folder.card.ensemble)]
    stems = [target / replica_folder(own.replica) / f"cfg_{own.member.number}" for own in entries]
    paths = [{key: Path(f"{stem}.{_ENDINGS[key]}") for key in keys} for stem in stems]
    _refuse_clashes(folder, target, [target / CARD, *(path for own in paths for path in own.values())])
    text = _card(folder, keys, _served_channels(folder, first, lattice.t, count))
    with progress.task("configurations", len(entries)) as advance:
        for entry, own in zip(entries, paths, strict=True):
            easydistillation.write_modes(own[MODES], lattice, count, _modes(folder, entry, lattice, count))
            for mass, lines in _exact_lines(folder, entry).items():
                easydistillation.write_lines(own[mass], lattice.t, count, _blocks(folder, lines, lattice.t))
            if "field" in own:
                write_field(folder, entry, own["field"], "nersc")
            advance(1)
    write_text(target / CARD, text)
    for mass, lines in first.items():
        if len(times := sorted(t0 for t0 in lines if t0 is not None)) < lattice.t:
            others = "have their own slice only" if None in lines else "are zeros"
            progress.say(f"the {mass} perambulators are whole for the source times {times}; the others {others}")
