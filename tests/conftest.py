import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def one_thread_each():
    """The tests run in two processes, whose spinning BLAS threads would slow each other down."""
    with threadpool_limits(1):
        yield
