"""The ways in which Brickwalk compiles a loop: a kernel, its stages, and what they are made of.

All that we use of numba's private parts is here and in `cache`. Where one is gone, compiling is
slower or ends in a `ComputeError` that says which numba to install.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import extending

from brickwalk.compiled.cache import NEWEST_TESTED_NUMBA, keep_machine_code
from brickwalk.errors import BrickwalkError, ComputeError

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parents[1]
_INTERNAL: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk if possible, and run without the GIL."""
    dispatcher: Any = numba.njit(function, nogil=True, error_model="numpy")
    keep_machine_code(dispatcher)
    return cast(Function, dispatcher)


def kernel_including(*patterns: str) -> Callable[[Function], Function]:
    """A kernel with code from these files of the package, which the cache does not watch."""
    paths = sorted(path for each in ("compiled/*.py", *patterns) for path in _PACKAGE.glob(each))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:8]

    def decorate(function: Function) -> Function:
        function.__qualname__ += f"_{digest}"
        return kernel(function)

    return decorate


@contextmanager
def compiling(dispatcher: Any) -> Iterator[None]:
    """Around a call of a kernel: if it does not compile, say so in place of numba's traceback."""
    try:
        yield
    except Exception as error:
        if getattr(dispatcher, "signatures", None) or isinstance(error, BrickwalkError):
            raise
        cause = next(iter(str(error).strip().splitlines()), type(error).__name__)
        raise ComputeError(
            f"The CPU kernels do not compile with numba {numba.__version__} ({cause}). Install a "
            f'version that is known to work: pip install "numba=={NEWEST_TESTED_NUMBA}.*"'
        ) from error


def stage(function: Callable[..., Any]) -> Callable[..., Any]:
    """A loop that only compiled code calls. It cannot allocate, so it counts no references."""
    return _internal(function, forceinline=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of an inner loop. It may take and return vectors."""
    return _internal(function, forceinline=True)


def shared(function: Callable[..., Any]) -> Callable[..., Any]:
    """Arithmetic that Python calls as it stands, and that compiled code can call too."""
    return extending.register_jitable(_nrt=False)(function)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """One operation, written as LLVM instructions. Callers leave out its first argument."""
    return extending.intrinsic(function)


def _internal(function: Callable[..., Any], forceinline: bool) -> Callable[..., Any]:
    dispatcher: Any = numba.njit(function, forceinline=forceinline, **_INTERNAL)
    # numba would compile a copy for each constant argument, which LLVM folds in any case.
    with suppress(AttributeError):
        typed_call, unliteral = dispatcher.get_call_template, numba.types.unliteral
        dispatcher.get_call_template = lambda arguments, keywords: typed_call(
            tuple(map(unliteral, arguments)), keywords
        )
    return dispatcher
