"""Settings and fixtures that every test shares."""

import os

import dask
import pytest
from hypothesis import HealthCheck, settings

# Set at import, so that the processes which tests start inherit them. No test may find the
# developer's own AWS account, or ask an instance metadata service for one.
for _name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
    del os.environ[_name]
os.environ.update(
    AWS_EC2_METADATA_DISABLED="true",
    AWS_ACCESS_KEY_ID="testing",
    AWS_SECRET_ACCESS_KEY="testing-secret",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    MPLBACKEND="Agg",
    # Tests run side by side; a pool of BLAS threads in each would only fight for the cores.
    OPENBLAS_NUM_THREADS="1",
)

# No deadline: a first call compiles kernels, and the machine may be loaded.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes on loopback, shared by all tests. Do not kill or scale them."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    ) as shared:
        yield shared


@pytest.fixture
def client(cluster):
    """Make the shared cluster the current scheduler, for one test."""
    from distributed import Client

    with Client(cluster) as connected:
        yield connected


@pytest.fixture
def no_compute():
    """Fail the test as soon as anything is computed."""

    def refuse(graph, keys, **kwargs):
        pytest.fail("Something was computed that should have stayed lazy.")

    with dask.config.set(scheduler=refuse):
        yield
