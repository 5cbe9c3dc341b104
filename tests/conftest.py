import os
from pathlib import Path

import pytest

# The matrices are small, and two test processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def shared():
    """The folder of scenes and public images, which the project does not ship."""
    folder = os.environ.get("CAVITYSCOPE_TEST_DATA")
    if not folder:
        pytest.skip("CAVITYSCOPE_TEST_DATA is not set")
    return Path(folder)
