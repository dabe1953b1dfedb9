"""For mpiexec: each rank in turn fails while the others wait, and then all must still be able to talk."""

import json
from functools import partial

import numpy as np

from lapht.cluster.mpi import world
from lapht.errors import ComputationError

LARGE = 2**18  # so that a message is not over until it is received


def wait(kind, failing):
    ranks = world()
    if ranks.index == failing and kind != "within a swap":
        raise ComputationError(kind)
    if kind == "everyones":
        ranks.everyones(np.zeros(LARGE))
    elif kind == "funnel":
        list(ranks.funnel([np.zeros(LARGE)] * 3) or ())
    for _ in range(3):
        with ranks.swapping(np.zeros((2, LARGE)), np.zeros((2, LARGE))):
            if ranks.index == failing:
                raise ComputationError(kind)


def talk(heard):
    received = np.zeros((2, 1))
    with (ranks := world()).swapping(np.full((2, 1), float(ranks.index)), received):
        heard += ranks.everyones(ranks.index)
    assert received.ravel().tolist() == [(ranks.index - 1) % ranks.count, (ranks.index + 1) % ranks.count]


def command():
    outcomes = []
    for kind in ("everyones", "swapping", "funnel", "within a swap"):
        for failing in range(world().count):
            try:
                world().lead(*[partial(wait, kind, failing)] * 2)
            except ComputationError as error:
                world().lead(partial(talk, heard := []), partial(talk, []))
                outcomes.append([str(error), heard])
    print(json.dumps(outcomes))


if __name__ == "__main__":
    world().run(command)
