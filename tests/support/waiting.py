"""How long tests wait."""
import time

PATIENCE = 15  # Seconds, for what must happen. Only a failing test waits this long.
QUIET = 0.25  # Seconds, for what must not happen.


def eventually(condition, what, timeout=PATIENCE):
    """Polls `condition` until it gives something true, and returns that."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited {timeout} s for {what}"
        time.sleep(0.005)
    return result
