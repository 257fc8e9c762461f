"""Whether kernels are being compiled, known without loading numba."""

from typing import Any

_kernels: list[Any] = []


def underway() -> bool:
    """Whether any thread is compiling a kernel, as opposed to loading one from the disk."""
    return bool(_kernels)


def watch() -> None:
    """Keep track from now on. This loads numba."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            _kernels.append(started)

        def on_end(self, ended: Any) -> None:
            del _kernels[-1:]

    event.register("numba:compile", Listener())
