"""Which files in a results folder are ours, and whether they are as we left them.

A manifest is a JSON file whose `files` maps paths to checksums. Whatever no manifest lists is the user's.
"""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path, PurePosixPath
from typing import Any, TypeVar

from pipeline.errors import InputError
from pipeline.output.folder.kinds import KINDS as KINDS
from pipeline.output.folder.kinds import check_replacement
from pipeline.output.folder.rescue import blocked, keep_beside
from pipeline.output.folder.stepwise import FileInUseError, edited_name
from pipeline.output.folder.swap import Content, locked, replace_files

FORMAT = 1
RUN, FORECAST = "run.json", "forecast.json"
# The files by which results are known once their manifest is lost.
_SIGNS = {
    "fit": ("recipe.toml", "summary.csv", "least_squares.csv"),
    "places": ("overview.csv", "overview.html", "forecast.csv"),
}

Body = TypeVar("Body", bound=Content)


class NewerFormatError(InputError):
    """Such results are neither read nor replaced."""


def checksum(content: Content) -> str:
    if isinstance(content, Path):
        with content.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    return hashlib.sha256(content).hexdigest()


def with_manifest(name: str, facts: Mapping[str, Any], files: Mapping[str, Body]) -> dict[str, Body | bytes]:
    """The files and their manifest. If `facts` has `files`, those stay listed."""
    sums = {**facts.get("files", {}), **{path: checksum(content) for path, content in files.items()}}
    whole = {"format": FORMAT, **facts, "files": dict(sorted(sums.items()))}
    text = json.dumps(whole, indent=2, ensure_ascii=False) + "\n"
    return {**files, name: text.encode(errors="replace")}


def damaged(folder: Path, problem: str) -> InputError:
    return InputError(f"{folder}: these results are damaged: {problem}. Restore the folder, or fit again.")


def read_manifest(folder: Path, name: str = RUN) -> dict[str, Any]:
    try:
        facts = json.loads((folder / name).read_bytes())
        if facts["format"] > FORMAT:
            raise NewerFormatError(
                f"{folder}: these results are in format {facts['format']}, which is newer than this epifit's "
                f"({FORMAT}). Upgrade epifit."
            )
        # A folder may come from someone else, and its list decides what a new run deletes.
        if facts["format"] != FORMAT or not all(map(_is_inside, facts["files"].keys())):
            raise ValueError
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged(folder, f"{name} is missing or cannot be read") from None
    return facts


def read_listed(folder: Path, facts: Mapping[str, Any], name: str) -> bytes:
    try:
        content = (folder / name).read_bytes()
    except PermissionError:
        raise InputError(f"{folder / name}: cannot be read. If another program has it open, close it.") from None
    except OSError:
        raise damaged(folder, f"{name} is missing") from None
    if (written := _as_written(content, facts["files"].get(name))) is None:
        raise damaged(folder, f"{name} has changed since it was written")
    return written


def check_destination(folder: Path, names: Sequence[str] = (RUN,), *, kind: str | None = None) -> None:
    """Refuse a folder that cannot be written, or in which one of `names` is a file of the user's.

    Given the `kind` of the new results, refuse too a folder whose results they may not replace.
    """
    with locked(folder) if folder.is_dir() else nullcontext():
        _check(folder, names, kind)


def _check(folder: Path, names: Sequence[str], kind: str | None) -> None:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        problem = "cannot be written to" if nearest.is_dir() else "is not a folder"
        raise InputError(f"The results cannot go to {folder}: {nearest} {problem}. Choose another folder.")
    ours = _listed(folder, (RUN, FORECAST))
    if kind:
        check_replacement(folder, _kind_held(folder), kind)
    for name in names:
        path = folder / name
        under_file = any(os.path.lexists(folder / p) and not (folder / p).is_dir() for p in Path(name).parents[:-1])
        if under_file or path.is_dir() or (name not in ours and os.path.lexists(path) and not _is_wreck(folder)):
            raise InputError(
                f"{path}: is not from an earlier run, and the results would overwrite it. "
                "Move it, or choose another folder."
            )


def write_results(
    folder: Path,
    files: Mapping[str, Content],
    replacing: Sequence[str] = (RUN, FORECAST),
    *,
    expect: Mapping[str, bytes] | None = None,
    parts: Mapping[str, Path | None] | None = None,
) -> None:
    """Put `files` in place of those that the manifests `replacing` list.

    `expect` holds the `manifests` from which they were made. In the same step, each of `parts`, a whole results
    folder or None for none, takes the place of the results in the folder of that name within this one.
    """
    kind = json.loads(_bytes(files[RUN])).get("kind") if RUN in files else None
    # Only a whole run can stand in a folder of its own. The fits of many places stay in their waiting room.
    alone = kind is not None and expect is None and parts is None
    try:
        folder.absolute().parent.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            if expect is not None and manifests(folder) != expect:
                raise InputError(f"{folder}: another run replaced these results meanwhile. Run the command again.")
            try:
                replace_files(folder, *_whole_change(folder, files, replacing, parts or {}))
            except InputError as fault:
                # These take long to make, and what stands in their way may have come since they were begun.
                if alone and kind in ("fit", "backtest", "plan") and (kept := keep_beside(folder, files)):
                    raise type(fault)(f"{fault} The new results are in {kept}.") from None
                raise
            except FileInUseError as fault:
                kept = keep_beside(folder, files) if alone else None
                raise blocked(fault, kept, waiting=parts is not None and expect is None) from None
    except FileInUseError:
        raise
    except OSError as fault:
        raise OSError(fault.errno, f"the results could not be written ({fault.strerror})", str(folder)) from None


def own_files(folder: Path) -> dict[str, Path]:
    """The files that the manifests list, and the manifests."""
    return {name: folder / name for name in _listed(folder, (RUN, FORECAST)) if (folder / name).is_file()}


def manifests(folder: Path) -> dict[str, bytes]:
    """They change whenever the results do."""
    return {name: (folder / name).read_bytes() for name in (RUN, FORECAST) if (folder / name).is_file()}


def _whole_change(
    folder: Path, files: Mapping[str, Content], replacing: Sequence[str], parts: Mapping[str, Path | None]
) -> tuple[dict[str, Content], list[str]]:
    new, old = _change(folder, files, replacing)
    for inner, part in parts.items():
        if part or (not (folder / inner).is_symlink() and _kind_held(folder / inner) == "fit"):
            more, stale = _change(folder / inner, own_files(part) if part else {}, (RUN, FORECAST))
            new |= {f"{inner}/{name}": content for name, content in more.items()}
            old += [f"{inner}/{name}" for name in stale]
    return new, old


def _change(
    folder: Path, files: Mapping[str, Content], replacing: Sequence[str]
) -> tuple[dict[str, Content], list[str]]:
    """What to write and what to delete. A file that the new manifests list, but do not bring, stays."""
    fresh = {name: json.loads(_bytes(files[name])) for name in replacing if name in files}
    _check(folder, list(files), fresh.get(RUN, {}).get("kind"))
    staying = set[str]().union(*(facts["files"] for facts in fresh.values())) - set(files)
    # A list may come from someone else, with a link that leads out of the folder.
    home = folder.resolve()
    old = {
        name: expected
        for name, expected in _listed(folder, replacing).items()
        if name not in staying and (folder / name).is_file() and (folder / name).parent.resolve().is_relative_to(home)
    }
    # In a wreck nothing tells which files were edited, so all are taken to be.
    unlisted = {name: "" for name in files if (folder / name).is_file()}
    return {**files, **_edits(folder, unlisted | old, files)}, list(old)


def _bytes(content: Content) -> bytes:
    return content.read_bytes() if isinstance(content, Path) else content


def _is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts and not set(name) & set("\\:\0")


def _kind_held(folder: Path) -> str | None:
    """The kind of the results in a folder, even of damaged ones."""
    with suppress(InputError):
        if isinstance(kind := read_manifest(folder).get("kind"), str):
            return kind
    if _listed(folder, [FORECAST]):
        return "fit"
    return next((kind for kind, names in _SIGNS.items() if all((folder / name).is_file() for name in names)), None)


def _is_wreck(folder: Path) -> bool:
    """Whether these are results whose list of files is lost. A new run may take their names, but deletes nothing."""
    if not _listed(folder, [RUN]):
        return _kind_held(folder) is not None
    return _kind_held(folder) == "fit" and not _listed(folder, [FORECAST])


def _listed(folder: Path, names: Sequence[str]) -> dict[str, str]:
    listed: dict[str, str] = {}
    for name in names:
        try:
            listed |= {**read_manifest(folder, name)["files"], name: ""}
        except NewerFormatError:
            raise
        except InputError:
            continue
    return listed


def _edits(folder: Path, old: Mapping[str, str], files: Mapping[str, Content]) -> dict[str, bytes]:
    """A file that the user has edited is theirs, so it is kept under a new name."""
    kept = {}
    for name, expected in old.items():
        # Manifests have no checksum, and draws that differ from theirs are damaged rather than edited.
        if name in (RUN, FORECAST) or name.endswith(".nc"):
            continue
        try:
            if checksum(folder / name) == expected:
                continue
            text = (folder / name).read_bytes()
        except PermissionError as fault:
            raise FileInUseError(fault.errno, fault.strerror, str(folder / name)) from None
        if _as_written(text, expected) is None and text != _bytes(files.get(name, b"")):
            kept[edited_name(folder, name)] = text
    return kept


def _as_written(content: bytes, expected: str | None) -> bytes | None:
    """Git and editors on Windows may change a text file's line ends, and nothing else."""
    if checksum(content) != expected:
        content = content.replace(b"\r\n", b"\n")
        return content if checksum(content) == expected else None
    return content
