import pytest

from support import changer


@pytest.fixture
def library(serve, folder):
    """A changer at LUN 0 with two drives, and four slots of which the first two are full."""
    return serve(changer.stock(folder, "one", "two"), drives=2, slots=4, threads=2)


@pytest.fixture
def shimmed_library(serve_shimmed, folder):
    return serve_shimmed(changer.stock(folder, "one", "two"), drives=2, slots=4, threads=2)
