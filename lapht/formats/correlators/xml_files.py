"""Correlators in XML: the dobs and pobs that pyerrors writes, and Hadrons' results."""

import re
from functools import partial
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from lapht.analysis.members import Member
from lapht.errors import InputError
from lapht.formats.correlators.series import ARRANGED, Contents, Origin, Series


def read(text: str) -> Contents:
    if "<!ENTITY" in text:
        raise InputError("it is XML that defines entities, which no file of correlators does")
    root = ElementTree.fromstring(text.lstrip())
    if (observables := next((own for own in root if own.tag in ("dobs", "pobs")), None)) is not None:
        return Contents(f"pyerrors' {observables.tag}", {"": partial(_observables, observables)})
    # They get the names that they would have in HDF5.
    results = {
        f"{group.tag}/{group.tag}_{n}/corr" if own is not group else f"{group.tag}/corr": own
        for group in root
        for n, own in enumerate([group] if group.find("corr") is not None else group)
        if own.find("corr") is not None
    }
    if root.tag != "grid" or not results:
        raise InputError("it is XML, but neither Hadrons' correlators nor pyerrors' dobs or pobs")
    gammas = {
        name: " ".join(own.findtext(key, "") for key in ("gamma_snk", "gamma_src")) for name, own in results.items()
    }
    loaders = {name: partial(_result, own) for name, own in results.items()}
    return Contents("Hadrons' XML", dict(loaders), rank=lambda name: 1, describe=lambda name: gammas[name].strip())


def _result(element: Element) -> Series:
    pairs = [re.fullmatch(r"\s*\((.+),(.+)\)\s*", own.text or "") for own in element.iterfind("corr/elem")]
    if not all(pairs):
        raise InputError("its <corr> is not one list of (re,im)")
    return Series(np.array([complex(float(own[1]), float(own[2])) for own in pairs if own]))


def _numbers(array: Element) -> np.ndarray:
    """They stand between the tags."""
    words = " ".join(own.tail or "" for own in array).split()
    return np.array(words, float).reshape(int(array.findtext("layout", "").split()[0]), -1)


def _observables(element: Element) -> Series:
    """One for each time. dobs has offsets from the means, and pobs the values."""
    ensembles = element.findall("edata") if element.tag == "dobs" else [element]
    if len(ensembles) != 1:
        raise InputError("its observables do not depend on exactly one ensemble, so they have no configurations")
    name, members, blocks = ensembles[0].findtext("enstag", "").strip(), list[Member](), []
    for array in ensembles[0].iterfind("array"):
        blocks.append((block := _numbers(array))[:, 1:])
        members += [Member(array.findtext("id", "").strip().removeprefix(name), int(own)) for own in block[:, 0]]
    values, doubts = (
        np.vstack(blocks),
        ["its errors from covariances are left out"] * (element.find("cdata") is not None),
    )
    if element.tag == "dobs":
        # An offset of exactly zero marks a configuration that an observable lacks.
        is_whole = (values[:, values.any(0)] != 0).all(1)
        doubts += [f"{(~is_whole).sum()} configurations lack some times, and are left out"] * (not is_whole.all())
        values = values[is_whole] + _numbers(element.findall("array")[0]).reshape(values.shape[1])
        members = [own for own, kept in zip(members, is_whole, strict=True) if kept]
    notes = [f"its {values.shape[1]} observables are read as the times of one correlator"]
    return Series(values, ARRANGED[:2], origin=Origin(name, tuple(members)), notes=notes, doubts=doubts)
