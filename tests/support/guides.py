"""The commands in the guides, so that tests run what a reader would type."""
import re

from .server import ROOT


def commands_of(page):
    """The page's blocks of shell commands."""
    return re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)
