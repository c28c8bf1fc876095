"""Change the files of a results folder all at once, and leave every other file in it alone.

The new files are first written beside the folder, and a rename marks them as ready: from then on, whoever
next takes the lock finishes the change. While the files are moved in one by one, a whole copy of the new
folder, made of hard links, is swapped into its place, so that no moment shows a mixture. Where the system
cannot swap two folders, a mixture can show until the change is finished.
"""

import ctypes
import json
import os
import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

# Linking more of the user's files than this would take longer than the moment that it protects.
MOST_LINKS = 20_000


def scratch(folder: Path) -> Path:
    """Where work in progress for a folder is kept: beside it, or within it if that is the only place."""
    folder = folder.resolve()
    inside = folder.is_dir() and (os.path.ismount(folder) or not os.access(folder.parent, os.W_OK))
    return folder / ".epifit" if inside else folder.with_name(f".{folder.name}.epifit")


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out, and finish any change that was cut short. The folder's parent must exist."""
    folder = folder.resolve()
    with ExitStack() as stack:
        try:
            import fcntl

            # Locking the parent leaves no file behind, and the folder itself may be swapped.
            handle = os.open(folder.parent, os.O_RDONLY)
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
        except (ImportError, OSError):
            with suppress(PermissionError):
                stack.enter_context(FileLock(folder.with_name(f".{folder.name}.lock")))
        if (scratch(folder) / "ready").is_dir():
            _move_in(scratch(folder) / "ready", folder)
            _tidy(scratch(folder))
        yield


def replace_files(folder: Path, files: Mapping[str, bytes], remove: Collection[str] = ()) -> None:
    """Write `files` and delete `remove`, both named by paths within the folder. Call it under `locked`."""
    folder = folder.resolve()
    work = scratch(folder)
    _tidy(work)
    new, ready, twin = work / "new", work / "ready", work / "twin"
    try:
        for name, content in files.items():
            _write(new / "files" / name, content)
        _write(new / "remove.json", json.dumps(sorted(set(remove) - set(files))).encode())
        if not folder.exists():
            (new / "files").rename(folder)
            return
        swappable = work.parent != folder and _make_twin(folder, twin, new)
        new.rename(ready)
        swapped = swappable and _swap(twin, folder)
        _move_in(ready, twin if swapped else folder)
        if swapped:
            # The original goes back, since a shell may stand in it and the user's files are its own.
            _swap(twin, folder)
        ready.rename(new)
    finally:
        if not ready.exists():
            _tidy(work)


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _make_twin(folder: Path, twin: Path, change: Path) -> bool:
    entries = 0
    for _, folders, files in os.walk(folder):
        if (entries := entries + len(folders) + len(files)) > MOST_LINKS:
            return False
    # A link to a folder elsewhere would carry the twin's changes there too early.
    if any((folder / path.name).is_symlink() for path in (change / "files").iterdir() if path.is_dir()):
        return False
    try:
        shutil.copytree(folder, twin, symlinks=True, copy_function=os.link)
        _move_in(change, twin, copy=False)
    except OSError:
        return False
    return True


def _move_in(change: Path, folder: Path, *, copy: bool = True) -> None:
    """Doing it twice does no harm. `run.json` goes last, so that a mixture fails its checksums."""
    sources = [path for path in (change / "files").rglob("*") if path.is_file()]
    for source in sorted(sources, key=lambda path: path.name == "run.json"):
        target = folder / source.relative_to(change / "files")
        target.parent.mkdir(parents=True, exist_ok=True)
        target.unlink(missing_ok=True)
        try:
            os.link(source, target)
        except OSError:
            if not copy:
                raise
            shutil.copyfile(source, target)
    for name in json.loads((change / "remove.json").read_bytes()):
        (folder / name).unlink(missing_ok=True)
        for parent in Path(name).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()


def _swap(first: Path, second: Path) -> bool:
    """Exchange two folders in one step, where the system can."""
    paths = os.fsencode(first), os.fsencode(second)
    exchange, here = 2, -100
    with suppress(OSError, AttributeError):
        if sys.platform == "linux":
            return ctypes.CDLL(None).renameat2(here, paths[0], here, paths[1], exchange) == 0
        if sys.platform == "darwin":
            return ctypes.CDLL(None).renamex_np(*paths, exchange) == 0
    return False


def _tidy(work: Path) -> None:
    """Clear all but a checkpoint. Being ready is given up first, and in one step."""
    if (work / "ready").exists():
        shutil.rmtree(work / "new", ignore_errors=True)
        (work / "ready").rename(work / "new")
    for name in "new", "twin":
        shutil.rmtree(work / name, ignore_errors=True)
    with suppress(OSError):
        work.rmdir()
