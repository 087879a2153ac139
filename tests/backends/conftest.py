import logging
import os
from contextlib import ExitStack
from unittest import mock

import pytest


@pytest.fixture(scope="module")
def start_cluster():
    """Starts Dask's own kind of cluster, as a user would, and returns a client for it."""
    distributed = pytest.importorskip("distributed")

    def start(workers):
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        return stack.enter_context(distributed.Client(cluster, set_as_default=False))

    # Dask's nannies write to the environment.
    with mock.patch.dict(os.environ), ExitStack() as stack:
        yield start
