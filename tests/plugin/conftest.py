import pytest
from oracles import ENTRANCES


@pytest.fixture(params=ENTRANCES)
def entrance(request):
    return request.param


@pytest.fixture(params=["RESTART_FISTA", "RESTART_ADMM"])
def name(request):
    return request.param
