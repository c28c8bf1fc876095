"""Compile a module of Numba code once, and keep the machine code in the user's cache folder.

An entry is one zip file, so a rename makes it appear whole and its checksums reveal damage. Numba itself
only ever sees a private copy, which is why two processes and a read-only home need no further care.
"""

import hashlib
import importlib.util
import os
import shutil
import sys
import tempfile
import threading
import zipfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType

import platformdirs

KERNELS = Path(__file__).with_name("kernels")
_LOCK = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("EPIFIT_CACHE") or platformdirs.user_cache_path("epifit", appauthor=False))


def load(source: str) -> ModuleType:
    """Import `source`, whose functions carry signatures and `cache=True`."""
    import llvmlite.binding
    import numba

    machine = llvmlite.binding.get_process_triple(), llvmlite.binding.get_host_cpu_name()
    key = repr((source, _shared_code(), numba.__version__, sys.version, machine))
    label = f"epifit_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    with _LOCK:
        if label not in sys.modules:
            entry = cache_folder() / f"{label}.zip"
            try:
                _import(label, source, entry, reuse=True)
            except Exception:
                # Absent or damaged: zipfile, zlib, pickle and Numba each have their own ways to say so.
                _import(label, source, entry, reuse=False)
        return sys.modules[label]


@cache
def _shared_code() -> str:
    """Numba does not notice a change in the code that a module imports."""
    return "".join(path.read_text(encoding="utf-8") for path in sorted(KERNELS.rglob("*.py")))


def _import(label: str, source: str, entry: Path, *, reuse: bool) -> None:
    with tempfile.TemporaryDirectory(prefix="epifit-", ignore_cleanup_errors=True) as folder:
        path, compiled = Path(folder, f"{label}.py"), Path(folder, "__pycache__")
        path.write_text(source, encoding="utf-8")
        os.utime(path, (1e9, 1e9))  # Numba discards its cache when the source's time changes.
        if reuse:
            with zipfile.ZipFile(entry) as archive:
                archive.extractall(compiled)
        before = _listing(compiled)
        _execute(label, path)
        if _listing(compiled) != before:
            with suppress(OSError):
                _save(compiled, entry)


def _execute(label: str, path: Path) -> None:
    import numba

    spec = importlib.util.spec_from_file_location(label, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[label] = importlib.util.module_from_spec(spec)
    settings = vars(numba.config)
    elsewhere, settings["CACHE_DIR"] = settings["CACHE_DIR"], ""
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[label]
        raise
    finally:
        settings["CACHE_DIR"] = elsewhere


def _listing(compiled: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in compiled.glob("*.nb?")}


def _save(compiled: Path, entry: Path) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(dir=entry.parent))
    try:
        with zipfile.ZipFile(staging / entry.name, "w") as archive:
            for path in _listing(compiled):
                archive.write(path, path.name)
        (staging / entry.name).replace(entry)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
