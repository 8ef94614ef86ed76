"""Writing generated Verilog over nothing but its own earlier, unedited self."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

from faultsim.errors import InputError, Location
from faultsim.files import check_folder, replacing


def check_output(folder: Path, names: tuple[str, ...]) -> None:
    check_folder(folder)
    for path in (folder / name for name in names):
        if os.path.lexists(path) and not _is_ours(path):
            raise InputError(
                "this file was edited, or faultsim did not write it.",
                "Move it away, or give -o another folder.",
                Location(str(path)),
            )


def save(files: Mapping[str, str], folder: Path) -> list[Path]:
    check_output(folder, tuple(files))
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(_stamped(text.encode("ascii")))
    return [folder / name for name in files]


def _stamped(body: bytes) -> bytes:
    digest = hashlib.sha256(body).hexdigest()[:16]
    return f"// Written by `faultsim crossbar bist`. Checksum {digest}\n".encode() + body


def _is_ours(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    content = path.read_bytes()
    return content == _stamped(content.partition(b"\n")[2])
