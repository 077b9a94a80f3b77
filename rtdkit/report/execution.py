"""Running a notebook through papermill, for the report and for the paper's figures."""

from __future__ import annotations

import gc
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec
from jupyter_core.utils import run_sync

from rtdkit.errors import InputError

if TYPE_CHECKING:
    from nbformat import NotebookNode

_SEARCH_PATH = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)

# What IPython and seaborn load if they find it, for a debugger, completion, sliders and density plots.
_EXTRAS = "debugpy", "jedi", "ipywidgets", "scipy.stats", "scipy.cluster", "statsmodels"


class Kernel(AsyncKernelManager):
    """A kernel of this interpreter and these packages, whatever kernels and IPython profile the user has."""

    launcher: str  # the module that is its program
    _client: Any = None

    @property
    def kernel_spec(self) -> KernelSpec:
        options = ["-f", "{connection_file}", "--HistoryManager.enabled=False"]
        return KernelSpec(argv=[sys.executable, "-m", self.launcher, *options])

    def client(self, **options: Any) -> Any:
        self._client = super().client(**options)  # papermill closes only that of a kernel which it started
        return self._client

    def execute(
        self, source: NotebookNode | Path, parameters: dict[str, Any], target: Path | None = None
    ) -> NotebookNode:
        """The executed notebook. It is also saved as `target`, if given, even when a cell fails."""
        with hiding("rfc3987_syntax"):  # it takes seconds to load, for a format that no notebook uses
            import papermill
        from nbclient.exceptions import DeadKernelError

        # Papermill takes Ctrl-C for a kernel's death, and a parameter "noise=0.5" for a second assignment.
        logging.getLogger("papermill").setLevel(logging.CRITICAL)
        try:
            return papermill.execute_notebook(
                source, target, parameters, km=self, progress_bar=False, request_save_on_cell_execute=False
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == "InputError":
                raise InputError(error.evalue) from None
            raise
        except DeadKernelError:
            raise InputError(
                "the notebook's process died, perhaps for lack of memory; use fewer runs"
            ) from None
        finally:
            if self._client:
                self._client.stop_channels()


@contextmanager
def started_kernel(folder: Path, launcher: str = "ipykernel_launcher") -> Iterator[Kernel]:
    """A kernel that works in `folder`. It gets ready while the caller goes on."""
    with tempfile.TemporaryDirectory(prefix="rtdkit-") as private:
        kernel, sockets = Kernel(), str(Path(private, "kernel"))
        kernel.launcher = launcher
        if os.name == "posix" and len(os.fsencode(sockets)) < 100:  # a socket's path has a limited length
            kernel.transport, kernel.ip = "ipc", sockets
        own = {"PYTHONPATH": _SEARCH_PATH, "IPYTHONDIR": private, "MPLBACKEND": "agg"}
        own["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"  # or an older kernel's debugger warns as it starts
        try:
            run_sync(kernel.start_kernel)(cwd=str(folder), env=os.environ | own)
            yield kernel
        finally:
            if kernel.has_kernel:
                run_sync(kernel.shutdown_kernel)(now=True)


@contextmanager
def hiding(*modules: str) -> Iterator[None]:
    """Let these modules seem not to be installed, so that a library goes without its slow extras."""
    hidden = [name for name in modules if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        yield
    finally:
        for name in hidden:
            del sys.modules[name]


def _serve_report() -> None:
    """Be the report's kernel, which loads the analyses and the plots while the command reads the file."""
    gc.disable()  # imports make many objects, and no garbage
    with hiding(*_EXTRAS):
        from ipykernel.kernelapp import IPKernelApp

        app = IPKernelApp.instance()
        app.initialize()
        for name in "report.assessment", "plot", "runs.read":
            import_module(f"rtdkit.{name}")
    gc.freeze()
    gc.enable()
    app.start()


if __name__ == "__main__":
    _serve_report()
