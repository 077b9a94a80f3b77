"""Running a notebook through papermill, for the report and for the paper's figures."""

import logging
import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import papermill
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from rtdkit.errors import InputError

_SEARCH_PATH = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)


def run_notebook(
    source: NotebookNode | Path, parameters: dict[str, Any], folder: Path, target: Path | None = None
) -> NotebookNode:
    """Execute a notebook in `folder`. It is also saved as `target`, if given, even when a cell fails."""
    # Papermill takes Ctrl-C for a kernel's death, and a parameter "noise=0.5" for a second assignment.
    logging.getLogger("papermill").setLevel(logging.CRITICAL)
    try:
        with tempfile.TemporaryDirectory(prefix="rtdkit-") as private:
            return papermill.execute_notebook(
                source,
                target,
                parameters,
                cwd=folder,
                progress_bar=False,
                request_save_on_cell_execute=False,
                kernel_manager_class=_own_kernel(Path(private)),
                shutdown_kernel="immediate",
            )
    except papermill.PapermillExecutionError as error:
        if error.ename == "InputError":
            raise InputError(error.evalue) from None
        raise
    except DeadKernelError:
        raise InputError("the notebook's process died, perhaps for lack of memory; use fewer runs") from None


def _own_kernel(private: Path) -> type[AsyncKernelManager]:
    """A kernel of this interpreter and these packages, whatever kernels and IPython profile the user has."""
    sockets = str(private / "kernel")

    class OwnKernel(AsyncKernelManager):
        @property
        def kernel_spec(self) -> KernelSpec:
            return KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            if os.name == "posix" and len(os.fsencode(sockets)) < 100:  # a socket's path has a limited length
                self.transport, self.ip = "ipc", sockets
            own = {"PYTHONPATH": _SEARCH_PATH, "IPYTHONDIR": str(private), "MPLBACKEND": "agg"}
            own["PYDEVD_DISABLE_FILE_VALIDATION"] = "1"  # or an older kernel's debugger warns as it starts
            await super().start_kernel(**options, env=os.environ | own)

    return OwnKernel
