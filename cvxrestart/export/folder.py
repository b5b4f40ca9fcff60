"""Write files into a folder without losing any of the user's."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path


def write_files(
    folder: Path, texts: Mapping[str, str], prefix: str, overwrite: bool
) -> tuple[Path, ...]:
    """Nothing is written unless everything can be.

    A list of checksums lets the next export replace the files that nobody has edited.
    """
    contents = {name: text.encode() for name, text in texts.items()}
    ledger = f".{prefix}.sha256"
    recorded = _bytes(folder / ledger).decode(errors="replace").splitlines()
    contents[ledger] = "".join(f"{_line(name, data)}\n" for name, data in contents.items()).encode()
    theirs = []
    for name, data in contents.items():
        path = folder / name
        _require_room(path)
        if path.is_symlink() or path.exists():
            old = _bytes(path)
            ours = name == ledger or old == data or _line(name, old) in recorded
            theirs += [name] if path.is_symlink() or not ours else []
    if theirs and not overwrite:
        raise FileExistsError(
            f"{folder} holds files that were edited, or that this export did not write: "
            f"{', '.join(theirs)}. Choose another folder, or pass overwrite=True to replace them."
        )
    others = (_bytes(path) for path in folder.glob(".*.sha256") if path.name != ledger)
    in_use = b"".join(others).decode(errors="replace").splitlines()
    _remove_outdated(folder, [line for line in recorded if line not in in_use], contents)
    for name, data in contents.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # never write through a link
        path.write_bytes(data)
    return tuple(folder / name for name in texts)


def _remove_outdated(folder: Path, recorded: list[str], contents: Mapping[str, bytes]) -> None:
    """An IDE would compile the last export's files that this one lacks. Edited ones stay."""
    for line in recorded:
        name = line.partition("  ")[2]
        path = folder / name
        is_inside = path.resolve() == folder.resolve() / name and not Path(name).is_absolute()
        if (
            name not in contents
            and is_inside
            and path.is_file()
            and line == _line(name, _bytes(path))
        ):
            path.unlink()
            for parent in Path(name).parents[:-1]:
                if not any((folder / parent).iterdir()):
                    (folder / parent).rmdir()


def _require_room(path: Path) -> None:
    blocked = [parent for parent in path.parents if parent.exists() and not parent.is_dir()]
    if blocked or path.is_dir():
        what = f"{blocked[0]} is not a folder" if blocked else f"{path} is a folder"
        raise FileExistsError(f"Cannot write {path}, since {what}. Choose another folder.")


def _bytes(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


def _line(name: str, data: bytes) -> str:
    return f"{hashlib.sha256(data).hexdigest()}  {name}"
