"""The dask cluster that a run may use."""

import contextlib
from collections.abc import Iterator

from geoxr import notices
from geoxr.errors import refusal, warn
from geoxr.io.extras import optional

_SECONDS_TO_CONNECT = 10


@contextlib.contextmanager
def cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    distributed = optional("distributed", notices.phrase("analysis.scheduler_option"))
    try:
        # Try first with a plain client: a default one that fails to connect stays the default.
        distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False).close()
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError, TypeError) as error:
        raise refusal("analysis.no_scheduler", address=address) from error
    with client:
        if not client.nthreads():
            warn(notices.warning("analysis.no_workers", address=address))
        yield
