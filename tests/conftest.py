import gc
import socket

import pytest
from hypothesis import settings
from pymoo.config import Config

from pymoo_mgd import MGD, FrontMGD
from pymoo_mgd.algorithms.base import GradientAlgorithm

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
Config.warnings["not_compiled"] = False


def pytest_addoption(parser):
    parser.addoption("--shift-seeds", type=int, default=0, help="add this to each run's seed")


def pytest_collection_finish():
    """Else each full garbage collection walks through all of PyTorch, JAX and the test items."""
    gc.freeze()


@pytest.fixture(autouse=True)
def shifted_seeds(request, monkeypatch):
    """Shows whether a test holds on other seeds than its own."""
    shift = request.config.getoption("--shift-seeds")
    if not shift or request.node.get_closest_marker("unshifted"):
        return
    setup = GradientAlgorithm.setup

    def shifted_setup(self, problem, **options):
        if options.get("seed") is not None:
            options["seed"] += shift
        return setup(self, problem, **options)

    monkeypatch.setattr(GradientAlgorithm, "setup", shifted_setup)


@pytest.fixture(params=[MGD, FrontMGD])
def kind(request):
    """Each of the package's algorithm classes."""
    return request.param


@pytest.fixture(autouse=True)
def no_downloads(monkeypatch):
    resolve = socket.getaddrinfo

    def loopback_only(host, *args, **kwargs):
        if host not in (None, "127.0.0.1", "localhost", "::1"):
            pytest.fail(f"tried to reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", loopback_only)
