from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
# Files of few and long tests. Started last, they would leave the other cores idle.
LONG_FILES = ("test_daemon.py", "test_faults.py", "test_tutorials.py", "test_real_data.py")


def pytest_collection_modifyitems(items):
    """The long files first, then the pipeline's, and the core's quick ones to fill the end."""
    items.sort(key=lambda item: (item.path.name not in LONG_FILES, "core" in item.path.parts))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data in ../shared is not here")
    return SHARED
