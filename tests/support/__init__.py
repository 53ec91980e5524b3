"""What the tests share. tests/README.md shows how to use it."""
import pytest

pytest.register_assert_rewrite(*(f"support.{name}" for name in (
    "changer", "connection", "guest", "modes", "pr", "server", "session", "shim", "task", "xcopy")))
