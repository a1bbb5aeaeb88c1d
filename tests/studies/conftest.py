from concurrent.futures import ThreadPoolExecutor

import pytest

from openmm_gke import studies


@pytest.fixture
def runner():
    with ThreadPoolExecutor(1) as executor:
        yield studies.Runner(executor)
