"""Compiles kernels, and caches them safely.

numba's own cache misses edits to callees in other files and fails in a read-only install. Here a
kernel's cache folder is named by a hash of its module and of every module of ours that it imports.
"""

from __future__ import annotations

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCE_ROOT = Path(__file__).resolve().parent.parent
_IMPORT = re.compile(rb"^from ((?:twin|optimisers|simulator)[\w.]*) import (\([^)]*\)|.*)", re.M)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, without the GIL, and keep it between runs."""
    return _compiled(function)


def inlined(function: Function) -> Function:
    """A small kernel that LLVM must inline into its callers."""
    return _compiled(function, forceinline=True)


def is_cached(function: Callable[..., Any], signature: tuple[Any, ...] | None = None) -> bool:
    """Whether a kernel has been compiled before, for these argument types or for any."""
    source = getattr(function, "py_func", None)
    if source is None:
        return True
    loaded = cast(Any, function).signatures
    if loaded and (signature is None or signature in loaded):
        return True
    folder = _folder(source.__code__.co_filename)
    tag = "*" if signature is None else _signature_tag(signature)
    return folder is not None and any(folder.glob(f"*.{source.__qualname__}-*.{tag}.*.nbc"))


def _compiled(function: Function, **options: bool) -> Function:
    cached = _folder(function.__code__.co_filename) is not None
    settings = cast(Any, config)
    others, settings.CACHE_LOCATOR_CLASSES = settings.CACHE_LOCATOR_CLASSES, f"{__name__}.Locator"
    try:
        decorate = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
        dispatcher = decorate(function)
        if cached and dispatcher is not function:
            dispatcher._cache = _Cache(function)
        return cast(Function, dispatcher)
    finally:
        settings.CACHE_LOCATOR_CLASSES = others


class _Cache(caching.FunctionCache):
    """Keeps each signature in files of its own, since numba's shared index is not safe from races.

    It also skips importing the whole compiler before a load, which takes a third of a second.
    """

    def _use_files_of(self, signature: Any) -> None:
        locator, base = self._impl.locator, self._impl.filename_base
        self._cache_file = caching.IndexDataCacheFile(
            self._cache_path, f"{base}.{_signature_tag(signature)}", locator.get_source_stamp()
        )

    def save_overload(self, sig: Any, data: Any) -> None:
        self._use_files_of(sig)
        super().save_overload(sig, data)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._use_files_of(sig)
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
        return None


def _signature_tag(signature: Any) -> str:
    return hashlib.sha256(str(signature).encode()).hexdigest()[:12]


class Locator(caching._CacheLocator):
    """Tells numba where a kernel's cache is."""

    def __init__(self, function: Callable[..., Any], file: str) -> None:
        self._py_file = file
        self._line = function.__code__.co_firstlineno

    @classmethod
    def from_function(cls, py_func: Callable[..., Any], py_file: str) -> Locator:
        return cls(py_func, py_file)

    def get_cache_path(self) -> str:
        return str(_folder(self._py_file))

    def get_source_stamp(self) -> str:
        return source_hash(self._py_file)

    def get_disambiguator(self) -> str:
        return str(self._line)


@cache
def source_hash(file: str) -> str:
    """A hash of a module, of our modules that it imports however deeply, and of the compiler.

    The module's own place counts too, because cached code imports it by name.
    """
    module_path = Path(file).resolve()
    sources: dict[Path, bytes] = {}
    waiting = [module_path]
    while waiting:
        path = waiting.pop()
        if path not in sources and path.is_file():
            sources[path] = path.read_bytes()
            for module, names in _IMPORT.findall(sources[path]):
                base = _SOURCE_ROOT.joinpath(*module.decode().split("."))
                waiting += [base.with_suffix(".py"), base / "__init__.py"]
                waiting += [base / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    ours = module_path.is_relative_to(_SOURCE_ROOT)
    place = module_path.relative_to(_SOURCE_ROOT) if ours else module_path
    setting = f"{place.as_posix()} {numba.__version__} {cast(Any, config).BOUNDSCHECK}".encode()
    return hashlib.sha256(b"".join([setting, *sorted(sources.values())])).hexdigest()[:20]


def _folder(file: str) -> Path | None:
    root = cache_root()
    return root and root / f"{Path(file).stem}-{source_hash(file)}"


@cache
def cache_root() -> Path | None:
    """The first of NUMBA_CACHE_DIR and the user's cache that can be written to."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in (os.environ.get("NUMBA_CACHE_DIR"), user):
        if parent and not parent.startswith("~"):
            root = Path(parent, "shopwatt", "kernels").absolute()
            try:
                root.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
            except OSError:
                continue
            return root
    return None
