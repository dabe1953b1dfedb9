import os
import signal
from functools import cache

import pytest
from threadpoolctl import threadpool_limits

from lapht.device import open_device
from lapht.measure import hardware

from support import DATA, Runner, read_field

threadpool_limits(1)
# Commands run in this process, and would take Ctrl-C from pytest.
signal.signal(signal.SIGINT, lambda *arguments: signal.default_int_handler(*arguments))


@cache
def _open(wanted, _mapping):
    return open_device(wanted)


def shared_device(wanted=None, announced=False):
    """One context for each mapping, so that kernels are built once for all tests."""
    return _open(wanted, os.environ.get("LAPHT_MAPPING"))


@pytest.fixture(autouse=True, scope="session")
def _share_devices():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(hardware, "open_device", shared_device)
        yield


@pytest.fixture
def device():
    return shared_device()


@pytest.fixture(params=["cpu", "gpu"])
def any_device(request, monkeypatch):
    """Each mapping of the kernels in turn, also for the commands that the test runs."""
    if request.param == "gpu":
        monkeypatch.setenv("LAPHT_MAPPING", "gpu")
    return shared_device()


@pytest.fixture(scope="session")
def links():
    """The reference field, 4³ x 8."""
    values = read_field(DATA / "gauge.nersc")
    values.setflags(write=False)
    return values


@pytest.fixture
def lapht(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Runner(tmp_path)
