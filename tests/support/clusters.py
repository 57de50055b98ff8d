"""Dask clusters on this machine alone."""

import pytest


def local_cluster(workers):
    """Return the client of a new cluster on the loopback address, without a dashboard."""
    return pytest.importorskip("distributed").Client(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",  # The scheduler serves its health checks here even so.
        scheduler_kwargs={"dashboard": False},
    )
