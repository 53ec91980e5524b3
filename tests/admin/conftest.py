import pytest


@pytest.fixture
def shimmed(shim, configure):
    """Like `configure`, under the `shim` fixture. Reloads must say io="epoll" too."""
    yield lambda *targets, **top: configure(*targets, io="epoll", env=shim.environment(), **top)
    shim.release_all()
