"""The dask cluster that a run may use."""

import contextlib
from collections.abc import Iterator

from geoxr.errors import GeoxrError, warn
from geoxr.io.extras import optional

_SECONDS_TO_CONNECT = 10


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    distributed = optional("distributed", "--scheduler")
    try:
        # Try first with a plain client: a default one that fails to connect stays the default.
        distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False).close()
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError) as error:
        raise GeoxrError(
            f"No dask scheduler answers at {address}. Check the address, or leave --scheduler out."
        ) from error
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers yet, so the run waits for one.")
        yield
