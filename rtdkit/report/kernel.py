"""The report's kernel. It loads the analyses and the plots while the command is still reading the file."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

# What IPython and seaborn load if they find it, for a debugger, completion, sliders and density plots.
_EXTRAS = "debugpy", "jedi", "ipywidgets", "scipy.stats", "scipy.cluster", "statsmodels"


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


def main() -> None:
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
    main()
