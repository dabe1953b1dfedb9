"""The cards whose figures a separate dense calculation gave."""

import json

import numpy as np

from support import DATA

REFERENCES = ["single_site", "extended", "multi_hadron", "products"]
EXPECTED = {name: json.loads((DATA / f"{name}.json").read_text()) for name in REFERENCES}


def deviation(c, expected):
    """In the figures that no change of basis alters."""
    assert c.shape[1] == expected["operators"]
    errors = [abs(np.linalg.slogdet(c[1])[0] - complex(*expected["phase"]))]
    for t, pair in expected["ratio"].items():
        errors.append(abs(np.trace(np.linalg.solve(c[1], c[int(t)])) / c.shape[1] / complex(*pair) - 1))
    return max(errors)


def worst_deviation(lapht, name):
    assert abs(lapht.array("eigenvalues")[0] - EXPECTED[name]["eigenvalues"]).max() < 1e-10
    return np.max([deviation(lapht.raw(channel)[0], own) for channel, own in EXPECTED[name]["channels"].items()])
