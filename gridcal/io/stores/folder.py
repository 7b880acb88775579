"""The files of a store, on a local disk or behind an fsspec URL."""

import errno
import hashlib
import os
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from glob import has_magic
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from gridcal._errors import GridcalError
from gridcal.io.urls import refuse_keys, without_credentials

Location = str | os.PathLike[str]

#: Ends the name of a file that is still being written.
PARTIAL = ".partial"
_ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
#: The errors that object stores raise without a number.
_NUMBERS = {PermissionError: errno.EACCES, FileNotFoundError: errno.ENOENT, TimeoutError: errno.ETIMEDOUT}
_NO_CREDENTIALS = "there are no credentials. Set AWS_PROFILE, or for public data FSSPEC_S3_ANON=true"


class StoreUnavailable(GridcalError):
    """The store is locked or damaged, or its file system fails. The data that were to go into it are not at fault."""


class Folder:
    """Reads files by key, and writes each so that it appears whole or not at all.

    `name` is for messages and attributes: it has no password and no query.
    """

    def __init__(self, path: Location) -> None:
        if not isinstance(path, str | os.PathLike) or not os.fspath(path):
            raise GridcalError(f"A store needs a path or URL, but got {type(path).__name__} with none.")
        text = os.fspath(path)
        self.name = without_credentials(text)
        refuse_keys(text)
        try:
            self._fs, root = fsspec.url_to_fs(text) if "://" in text else (LocalFileSystem(), text)
        except ImportError as error:
            raise GridcalError(f"Cannot reach {self.name}: {error}") from None
        except ValueError:
            raise GridcalError(f"Cannot reach {self.name}: fsspec does not know this kind of URL.") from None
        self.is_local = isinstance(self._fs, LocalFileSystem)
        self._root = str(Path(root).expanduser().absolute()) if self.is_local else root.rstrip("/")

    def locate(self, key: str = "") -> str:
        """The full path of a key, within the file system."""
        return f"{self._root}/{key}" if key else self._root

    def read(self, key: str, start: int | None = None, end: int | None = None) -> bytes | None:
        """A file, or a range of it (a negative `start` counts from its end). None if there is no file."""
        if start is None and "s3" in self._fs.protocol:
            start = 0  # without a range, s3fs first asks for the size
        with self.reporting("read"), suppress(*_ABSENT):
            return self._fs.cat_file(self.locate(key), start=start, end=end)
        return None

    def write(self, key: str, *parts: bytes, parents: bool = True, alone: bool = False) -> None:
        """Replace a file atomically; see `replacing`. With `parents=False`, fail if its local folder has gone."""
        with self.reporting("write"):
            if not self.is_local:
                self._fs.pipe_file(self.locate(key), b"".join(parts))
                return
            target = Path(self.locate(key))
            if parents:
                target.parent.mkdir(parents=True, exist_ok=True)
            with replacing(target, alone=alone) as draft, draft.open("wb") as file:
                file.writelines(parts)

    def upload(self, key: str, file: Path) -> None:
        """Copy a local file, of any size, to an object store."""
        with self.reporting("write"):
            self._fs.put_file(str(file), self.locate(key))

    def create(self, key: str, content: bytes) -> bool:
        """Write a file only if there is none, and tell whether that was so."""
        with self.reporting("write"), suppress(FileExistsError):
            try:
                self._fs.pipe_file(self.locate(key), content, mode="create")
                return True
            except OSError:  # s3fs knows only Amazon's words for this refusal
                if not self.exists(key):
                    raise
        return False

    def move(self, source: str, target: str) -> None:
        """Put one file atomically in the place of another.

        An object store copies, and the source stays until `remove_tree` deletes many in one request.
        """
        with self.reporting("write"):
            if self.is_local:
                Path(self.locate(target)).parent.mkdir(parents=True, exist_ok=True)
                Path(self.locate(source)).replace(self.locate(target))
            else:
                self._fs.cp_file(self.locate(source), self.locate(target))

    def names(self, key: str = "") -> list[str]:
        """What a folder holds now. Empty if there is no such folder."""
        with self.reporting("read"), suppress(*_ABSENT):
            self._fs.invalidate_cache()
            paths = [path.rstrip("/") for path in self._fs.ls(self.locate(key), detail=False)]
            return sorted(path.rpartition("/")[2] for path in paths if path != self.locate(key))
        return []

    def exists(self, key: str = "") -> bool:
        with self.reporting("read"):
            self._fs.invalidate_cache()
            return bool(self._fs.exists(self.locate(key)))

    def is_file(self) -> bool:
        with self.reporting("read"):
            return bool(self._fs.isfile(self._root))

    def make(self, key: str) -> None:
        """Make a folder, where the file system has such things."""
        if self.is_local:
            with self.reporting("write"):
                Path(self.locate(key)).mkdir(parents=True, exist_ok=True)

    def remove(self, keys: Sequence[str]) -> None:
        """Delete files. Those that are already gone are no fault."""
        with self.reporting("write"):
            for key in keys:  # not in one request, whose failures s3fs would pass over
                with suppress(FileNotFoundError):
                    self._fs.rm_file(self.locate(key))

    def remove_tree(self, key: str) -> None:
        """Delete a folder with all that it holds, as far as possible: what is left does no harm."""
        if self.is_local:
            # Tasks of a failed computation may add a last file during the first pass.
            for _ in range(3):
                shutil.rmtree(self.locate(key), ignore_errors=True)
        else:
            with suppress(StoreUnavailable), self.reporting("write"):
                self._fs.invalidate_cache()
                paths = self._fs.find(self.locate(key))
                if paths and not has_magic("".join(paths)):  # `rm` would take a bracket for a pattern
                    self._fs.rm(paths)
                else:
                    for path in paths:
                        self._fs.rm_file(path)

    def remove_if_empty(self, key: str = "") -> None:
        if self.is_local:
            with suppress(OSError):
                Path(self.locate(key)).rmdir()

    @contextmanager
    def reporting(self, action: str, *, only: type[Exception] | None = None) -> Iterator[None]:
        """Turn the file system's errors into messages that name the store, and never quote its URL."""
        # The client of each object store has error classes of its own.
        caught = only or (OSError if self.is_local else Exception)
        try:
            yield
        except (GridcalError, MemoryError):
            raise
        except caught as error:
            raise StoreUnavailable(f"Cannot {action} {self.name}: {_cause(error)}.") from None


def _cause(error: BaseException) -> str:
    """The system's words for an error, or for the one behind it. The error's own text may hold credentials."""
    behind: BaseException | None = error
    while behind is not None:
        if isinstance(behind, OSError) and (number := behind.errno or _NUMBERS.get(type(behind))):
            return os.strerror(number) if number > 0 else str(behind.strerror)
        behind = behind.__cause__ or behind.__context__
    name = type(error).__name__
    return _NO_CREDENTIALS if name == "NoCredentialsError" else name


@contextmanager
def replacing(path: Path, *, alone: bool) -> Iterator[Path]:
    """A draft that replaces a local file if all goes well. A writer that is `alone` removes a killed one's drafts."""
    stem = f".{hashlib.sha256(bytes(path.relative_to(path.parent))).hexdigest()[:16]}"
    draft = path.with_name(f"{stem}.{uuid.uuid4().hex}{PARTIAL}")
    for abandoned in path.parent.glob(f"{stem}.*{PARTIAL}") if alone else ():
        abandoned.unlink(missing_ok=True)
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
