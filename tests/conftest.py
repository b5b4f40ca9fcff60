import pytest

import cvxrestart


@pytest.fixture(autouse=True)
def empty_cache():
    """No test may find a template or a warm start that another left."""
    limit = cvxrestart.set_cache_limit(0)
    cvxrestart.set_cache_limit(limit)
    yield
    cvxrestart.set_cache_limit(limit)
