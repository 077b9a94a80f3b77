"""Pickling solvers and instances for other processes and machines."""

import io
import marshal
import pickle
import pkgutil
import sys
from collections.abc import Callable
from threading import Lock
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from rtdkit.errors import InputError
from rtdkit.experiment.digest import global_generator
from rtdkit.experiment.protocol import Solver

_registry_lock = Lock()  # cloudpickle has one list of the modules to pickle by value


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, CodeType):  # cloudpickle would drop the file's name, and so spoil tracebacks
            return marshal.loads, (marshal.dumps(item),)
        if name := global_generator(item):
            return pkgutil.resolve_name, (name,)
        return super().reducer_override(item)


def dumps(solver: Solver, instance: Any) -> bytes:
    """The pickled pair.

    A function's own module goes by value if it can, as a notebook's does. Workers then run what is in memory
    here, and need not be able to import it.
    """

    def pickled() -> bytes:
        file = io.BytesIO()
        _Pickler(file).dump((solver, instance))
        return file.getvalue()

    with _registry_lock:
        listed = cloudpickle.list_registry_pickle_by_value()
        homes = [sys.modules[name] for name in solver.modules - listed if name in sys.modules]
        try:
            for module in homes:
                cloudpickle.register_pickle_by_value(module)
            return pickled()
        except Exception:
            pass  # by name, the module's locks and open files need no pickling
        finally:
            for module in homes:
                cloudpickle.unregister_pickle_by_value(module)
        try:
            return pickled()
        except Exception as error:
            raise InputError(
                f"{solver.name} or its instance cannot be sent to a worker ({error}); "
                "create such objects inside the function"
            ) from error


def copier(value: Any) -> Callable[[], Any]:
    """A function that makes deep copies of the value, several times faster than `copy.deepcopy`."""
    code: list[Any] = []  # shared by the copies, as not all of it can be pickled by name

    class Writer(cloudpickle.Pickler):
        def persistent_id(self, item: Any) -> int | None:
            if not isinstance(item, type | FunctionType | ModuleType):
                return None
            code.append(item)
            return len(code) - 1

    class Reader(pickle.Unpickler):
        def persistent_load(self, position: int) -> Any:
            return code[position]

    file = io.BytesIO()
    Writer(file).dump(value)
    data = file.getvalue()
    return lambda: Reader(io.BytesIO(data)).load()
