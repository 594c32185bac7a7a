"""Inner loops that run as plain Python while their work is small, and as machine code once it is not.

Numba compiles a module's kernels once on a machine, in a process of its own, so that no time limit waits for it. The
machine code is kept in the user's cache, and llvmlite links it in a twentieth of the time that Numba takes to start.

A kernel is a function whose arguments are annotated with `int`, `float` or the array types below, and which returns
an `int`, a `float` or None. It may call its module's other functions. It allocates nothing, so the caller passes
it arrays to fill; and it raises nothing, so it guards `math.log(0)` and the like. Both forms then give the same bits.
"""

import atexit
import ctypes
import functools
import hashlib
import importlib
import inspect
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Annotated, TypeVar, cast, get_args

import numpy as np
from numpy.typing import NDArray

from rapopt.clock import Clock

if TYPE_CHECKING:
    from llvmlite.binding import TargetMachine

# An array that a kernel fills must have this type and be contiguous, in C's order. Any other is passed as a copy.
Vector = Annotated[NDArray[np.float64], "float64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
Cube = Annotated[NDArray[np.float64], "float64", 3]
IntVector = Annotated[NDArray[np.integer], "int64", 1]
IntMatrix = Annotated[NDArray[np.integer], "int64", 2]

INTERPRETED_STEPS = 30_000  # of an inner loop: Python runs them in about the time that linking the machine code takes
LONGEST_CALL = 10  # times those steps, that Python runs rather than wait for the compiler, if a second is left
POLL_SECONDS = 0.01
COMPILED_NOTE = (
    "This run began compiling the search's inner loops, which takes 10 s or more, once on a machine. "
    "That goes on if the run ends first, and a later run may then do better in the same time."
)
UNKEPT_NOTE = (
    "The user's cache folder can't be written, so each run compiles the search's inner loops anew, which takes 10 s "
    "or more. On Linux, XDG_CACHE_HOME names another."
)
UNCACHED_NOTE = "The search's inner loops were compiled for this run alone, which may pass a time limit: {}."

Function = TypeVar("Function", bound=Callable[..., object])
_SCALARS = {int: ctypes.c_int64, float: ctypes.c_double, None: None}
_address: Callable[..., object] = (ctypes.c_char * 0).from_buffer  # far quicker than an array's `ctypes.data`
_TEMPORARY = "rapopt-"
_notes: list[str] = []
ALL_KERNELS: list["Kernels"] = []


@contextmanager
def noting_compilation(notes: list[str]) -> Iterator[None]:
    """Add to `notes` what a user should know of any compiling that this work set off."""
    before = len(_notes)
    yield
    notes += dict.fromkeys(_notes[before:])


class Kernels:
    """The kernels of one module, which are compiled together. The module names it KERNELS, and decorates them."""

    def __init__(self, module: str) -> None:
        self.module, self.sources = module, dict[str, Callable[..., object]]()
        self._linked: dict[str, Callable[..., object]] = {}
        self._steps, self._lock = 0.0, threading.Lock()
        self._compiler: subprocess.Popen[bytes] | None = None
        ALL_KERNELS.append(self)

    def __call__(self, source: Function) -> Function:
        self.sources[name := source.__name__] = source

        @functools.wraps(source)
        def call(*arguments: object) -> object:
            if self._linked:
                return self._linked[name](*arguments)
            with np.errstate(all="ignore"):
                return source(*arguments)

        return cast(Function, call)

    def ready(self, steps: float) -> bool:
        """Whether calls now run as machine code. It is fetched or begun once the steps so far would have repaid it."""
        if steps and not self._linked:
            self._steps += steps
            if self._steps > INTERPRETED_STEPS:
                with self._lock:
                    self._fetch()
        return bool(self._linked)

    def prepare(self, steps: float, clock: Clock) -> None:
        """Before a call of about that many steps. One too long for Python waits for the compiler. Raises OutOfTime."""
        clock.check()
        while not self.ready(steps) and steps > INTERPRETED_STEPS * min(max(10 * clock.remaining, 1), LONGEST_CALL):
            time.sleep(POLL_SECONDS)
            clock.check()

    @functools.cached_property
    def _path(self) -> Path:
        """It names all that the machine code depends on."""
        import llvmlite.binding as llvm

        module = sys.modules[self.module]
        constants = [item for item in vars(module).items() if isinstance(item[1], int | float)]
        texts = [Path(str(file)).read_bytes() for file in (module.__file__, __file__)]
        key = repr((texts, constants, sys.modules["llvmlite"].__version__, llvm.get_process_triple(), _processor()))
        return _cache_folder() / f"{self.module}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.o"

    def _fetch(self) -> None:
        if self._linked or (self._compiler is not None and self._compiler.poll() is None):
            return
        try:
            if code := _read(self._path):
                self._link(code)
            elif self._compiler is not None:
                raise OSError(f"the compiler ended with status {self._compiler.returncode}")
            else:  # it outlives a short solve, so that the next one finds the code
                command = [sys.executable, "-P", "-m", __name__, self.module, str(self._path)]
                environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_DISABLE_JIT": "0"}
                quiet = subprocess.DEVNULL
                self._compiler = subprocess.Popen(
                    command, stdin=quiet, stdout=quiet, stderr=quiet, env=environment, start_new_session=True
                )
                _notes.append(UNKEPT_NOTE if self._path.parent.name.startswith(_TEMPORARY) else COMPILED_NOTE)
        except OSError as error:  # as plain Python, a hard solve would take a hundred times as long
            self._linked = {name: own for name, own in _jitted(self.module).items() if name in self.sources}
            _notes.append(UNCACHED_NOTE.format(error))

    def _link(self, code: bytes) -> None:
        import llvmlite.binding as llvm

        self._engine = engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())  # which owns the code
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        engine.finalize_object()
        self._linked = {name: _caller(own, engine.get_function_address(name)) for name, own in self.sources.items()}


def _cache_folder() -> Path:
    """Outside the package, where it would outlive `pip uninstall`. Failing that, one for this process alone."""
    import platformdirs

    with suppress(OSError, RuntimeError):
        (folder := platformdirs.user_cache_path("rapopt") / "kernels").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        return folder
    atexit.register(shutil.rmtree, folder := Path(tempfile.mkdtemp(prefix=_TEMPORARY)), ignore_errors=True)
    return folder


def _read(path: Path) -> bytes | None:
    """None where it is missing or damaged. The file starts with the digest of the rest."""
    with suppress(FileNotFoundError):
        digest, _, code = path.read_bytes().partition(b"\n")
        if hashlib.sha256(code).hexdigest().encode() == digest:
            return code
    return None


def _processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    with suppress(RuntimeError):
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    return "", ""


def _machine() -> "TargetMachine":
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(*_processor(), opt=3, jit=True)


def _parameters(source: Callable[..., object]) -> list[tuple[str, int]]:
    """The type of each argument's numbers, and its axes: none for a scalar."""
    kinds = [parameter.annotation for parameter in inspect.signature(source).parameters.values()]
    return [(f"{kind.__name__}64", 0) if kind in (int, float) else get_args(kind)[1:] for kind in kinds]


def _caller(source: Callable[..., object], address: int) -> Callable[..., object]:
    """Calls the machine code, to which an array is its address and its shape. Other threads run meanwhile."""
    parameters = [(np.dtype(name), axes) for name, axes in _parameters(source)]
    types: list[type] = []
    for dtype, axes in parameters:
        types += [ctypes.c_void_p, *[ctypes.c_int64] * axes] if axes else [np.ctypeslib.as_ctypes_type(dtype)]
    function = ctypes.CFUNCTYPE(_SCALARS[source.__annotations__["return"]], *types)(address)

    def call(*arguments: object) -> object:
        flat: list[object] = []
        for argument, (dtype, axes) in zip(arguments, parameters, strict=True):
            if not axes:
                flat.append(argument)
                continue
            array = np.ascontiguousarray(argument, dtype)
            if array.ndim != axes:
                raise TypeError(f"{source.__name__} was given an array of {array.ndim} axes for one of {axes}")
            flat += [_address(array if array.flags.writeable else array.copy()), *array.shape]
        return function(*flat)

    return call


def _jitted(name: str, **options: bool) -> dict[str, Callable[..., object]]:
    """A module's functions in Numba's hands, where they call each other."""
    import numba

    scope, jit = dict(vars(importlib.import_module(name))), cast(Callable[..., object], numba.njit)
    for key, own in scope.items():
        if inspect.isfunction(own) and own.__module__ == name:
            source = FunctionType(inspect.unwrap(own).__code__, scope)
            scope[key] = jit(source, error_model="numpy", forceinline=True, **options)
    return scope


def _compile(name: str, path: Path) -> None:
    """Write the machine code of a module's kernels, each behind a C function of its own name."""
    import llvmlite.binding as llvm
    import numba

    scope = _jitted(name, no_cpython_wrapper=True, _nrt=False)
    sources = importlib.import_module(name).KERNELS.sources
    (whole := llvm.parse_assembly("")).triple = llvm.get_process_triple()
    for key, source in sources.items():
        types, names, arguments = [], [], []
        for place, (dtype, axes) in enumerate(_parameters(source)):
            number, shape = getattr(numba, dtype), [f"a{place}_{axis}" for axis in range(axes)]
            types += [numba.types.CPointer(number), *[numba.int64] * axes] if axes else [number]
            names += [f"a{place}", *shape]
            arguments.append(f"carray(a{place}, ({', '.join(shape)},))" if axes else f"a{place}")
        entry = eval(f"lambda {', '.join(names)}: f({', '.join(arguments)})", {"f": scope[key], "carray": numba.carray})
        result = {int: numba.int64, float: numba.float64, None: numba.void}[source.__annotations__["return"]]
        built = numba.cfunc(result(*types), error_model="numpy")(entry)
        (module := llvm.parse_assembly(built.inspect_llvm())).get_function(built.native_name).name = key
        for function in module.functions:
            if not function.is_declaration and function.name != key:
                function.linkage = "internal"
        whole.link_in(module)
    # With all else internal, the optimiser sees that nothing raises, and drops the calls to Numba's own library.
    passes = llvm.create_pass_builder(machine := _machine(), llvm.create_pipeline_tuning_options(speed_level=2))
    passes.getModulePassManager().run(whole, passes)
    if needed := [own.name for own in whole.functions if own.is_declaration and own.name.startswith(("numba", "NRT"))]:
        raise TypeError(f"a kernel of {name} allocates or raises, and so needs {', '.join(needed)}")
    code, partial = machine.emit_object(whole), path.with_suffix(f".{os.getpid()}")
    partial.write_bytes(hashlib.sha256(code).hexdigest().encode() + b"\n" + code)
    partial.replace(path)


if __name__ == "__main__":
    with Path(sys.argv[2]).with_suffix(".lock").open("w") as lock:
        with suppress(ImportError, OSError):  # where there are no locks, processes that start together each compile
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        if not _read(Path(sys.argv[2])):
            _compile(sys.argv[1], Path(sys.argv[2]))
