import os
import shutil

import pytest


def need(program):
    """The program's path. Without it the test is skipped, or fails when CI=true."""
    found = shutil.which(program, path=os.environ.get("PATH", "") + os.pathsep + "/usr/sbin")
    if found is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{program} is not installed")
    return found
