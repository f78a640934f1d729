"""Adding many files to a folder: all of them or none, and over no other file."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path


class Stage:
    """Files that wait, under names that no program would read, until all are written."""

    def __init__(self, folder: Path, scratch: Path) -> None:
        self.folder, self.scratch = folder, scratch
        self.waiting: dict[Path, Path] = {}

    def check_free(self, target: Path) -> None:
        if os.path.lexists(target) or target in self.waiting:
            raise AlreadyThere(f"{target} exists, and export overwrites nothing. Use a new folder.")

    def add(self, name: str, content: bytes) -> None:
        self.check_free(target := self.folder / name)
        self.waiting[target] = self.scratch / f"{len(self.waiting)}.partial"
        self.waiting[target].write_bytes(content)


class AlreadyThere(FileExistsError, ValueError):
    """A file in the way, which callers may catch as either kind of error."""


@contextlib.contextmanager
def staged(path: str | os.PathLike[str]) -> Iterator[Stage]:
    """Move the files that the block adds into the folder, in their order. An error leaves none."""
    if "://" in str(path):
        raise ValueError(f"{path} is not a local path. Export locally, and copy the folder.")
    folder = Path(path).expanduser()
    if folder.exists() and not folder.is_dir():
        raise AlreadyThere(f"{folder} is a file. Name a folder to export to.")

    def make(directory: Path) -> None:
        if not directory.is_dir():
            directory.mkdir(parents=True)
            undo.callback(_remove_if_empty, directory)

    with contextlib.ExitStack() as undo:
        make(folder)
        with tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as scratch:
            stage = Stage(folder, Path(scratch))
            yield stage
            waiting, stage.waiting = stage.waiting, {}
            for target, made in waiting.items():
                make(target.parent)
                stage.check_free(target)
                made.rename(target)
                undo.callback(target.unlink)
        undo.pop_all()


def _remove_if_empty(directory: Path) -> None:
    with contextlib.suppress(OSError):
        directory.rmdir()
