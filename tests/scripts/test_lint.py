"""scripts/lint"""
import subprocess

from support.server import PICKET, ROOT


def test_a_file_that_does_not_exist_does_not_pass():
    done = subprocess.run([ROOT / "scripts/lint", PICKET.parent, "src/no_such_file.c"],
                          capture_output=True, text=True)
    assert done.returncode == 2 and "files of the project" in done.stderr
