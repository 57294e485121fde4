import pytest

from tests.shopwatt.web.still_plant import StillPlant, served
from tests.shopwatt.web.still_works import StillWorks
from tests.support.browser import launched


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


@pytest.fixture
def plant():
    return StillPlant()


@pytest.fixture
def works():
    return StillWorks()


@pytest.fixture
def server(plant):
    with served(plant) as server:
        yield server
