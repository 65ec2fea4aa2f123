"""A digest of everything that a kernel's machine code depends on.

numba freezes into a kernel its bytecode, the constants that it reads, and every function that it calls. The digest
follows the same references. Comments, line numbers and the text of docstrings do not enter it.
"""

import dis
import hashlib
from collections.abc import Callable, Iterator
from enum import Enum, EnumMeta
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.dispatcher import Dispatcher
from numba.core.types import Type
from numba.extending import _Intrinsic

_TOOLCHAIN_PACKAGES = ("cmath", "llvmlite", "math", "numba", "numpy")
"""Their versions name the cache's folder, so their attributes need not be followed."""
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, slice, np.generic, Enum, Type)


def digest_of(function: Callable[..., Any], options: dict[str, Any]) -> str:
    """The digest, in hexadecimal, of a function that is compiled with these options."""
    return _hashed(_describe((function, options)))[:20]


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def functions_called_by(function: Callable[..., Any]) -> Iterator[Any]:
    """What the function calls, directly or through inlined helpers. The helpers themselves are left out."""
    for value in _globals_read_by(function):
        if isinstance(value, Dispatcher):
            yield from functions_called_by(value.py_func)
        elif callable(value):
            yield value


@cache
def _describe_function(function: FunctionType) -> str:
    name = f"{function.__module__}.{function.__qualname__}"
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    code = _describe_code(function.__code__, function.__doc__)
    return _hashed(_describe((name, code, function.__defaults__, closure, _globals_read_by(function))))


@cache
def _globals_read_by(function: FunctionType) -> list[Any]:
    return [value for code in _with_nested(function.__code__) for value in _globals_in(code, function.__globals__)]


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _globals_in(code: CodeType, namespace: dict[str, Any]) -> Iterator[Any]:
    """Yield each global that the code reads. A module yields its name, and then each attribute that is read."""
    module: ModuleType | None = None
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            value = namespace.get(instruction.argval)  # None for a built-in
        elif module and instruction.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            value = getattr(module, instruction.argval)
        elif module and instruction.opname != "EXTENDED_ARG":
            raise TypeError(f"{code.co_name} must read the module {module.__name__} only as `module.name`")
        else:
            continue
        if isinstance(value, ModuleType):
            module = None if value.__name__.partition(".")[0] in _TOOLCHAIN_PACKAGES else value
            yield value.__name__
        else:
            module = None
            yield value


def _describe_code(code: CodeType, docstring: str | None = None) -> str:
    constants = code.co_consts
    if docstring is not None and constants[:1] == (docstring,):
        constants = constants[1:]
    layout = (code.co_argcount, code.co_varnames, code.co_freevars, code.co_names)
    return _describe((code.co_code, code.co_exceptiontable, layout, constants))


def _describe(value: Any) -> str:
    """Text that differs whenever the value does. A kind of value that is not known here is refused."""
    if isinstance(value, _PLAIN) or value is Any:  # which annotates nested functions
        return f"{type(value).__name__}:{value!r}"
    if isinstance(value, tuple | list):
        return f"{type(value).__name__}({','.join(map(_describe, value))})"
    if isinstance(value, set | frozenset):
        return f"set({','.join(sorted(map(_describe, value)))})"
    if isinstance(value, dict):
        return _describe(sorted(value.items()))
    if isinstance(value, np.ndarray):
        return _describe((value.dtype.str, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()))
    if isinstance(value, CodeType):
        return _describe_code(value)
    if isinstance(value, FunctionType):
        return _describe_function(value)
    if isinstance(value, Dispatcher):
        return _describe((value.py_func, value.targetoptions))
    if isinstance(value, _Intrinsic):
        return _describe(value._defn)
    if isinstance(value, EnumMeta):
        return _describe((value.__qualname__, list(value)))
    if isinstance(value, type) and hasattr(value, "_field_defaults"):  # a named tuple
        return _describe((value.__qualname__, vars(value)["_fields"], value._field_defaults))
    if hasattr(value, "digest"):  # another kernel
        return value.digest
    raise TypeError(f"a kernel reads a {type(value).__name__}, which has no digest")
