"""Replaces all the files of a result at once, in a folder that may hold the user's own files too.

A list of checksums records what we wrote. A file that does not match it belongs to the user, even if we
first wrote it, and is neither replaced nor removed.
"""

import hashlib
import itertools
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from filelock import FileLock, Timeout

from rewet_opt.errors import InputError
from rewet_opt.files.saved_results import RESULT_FILE

CHECKSUMS = "rewet-opt.sha256"
_SCRATCH = ".rewet-opt-writing"
_LOCK = ".rewet-opt.lock"
_LOCK_TIMEOUT = 60  # seconds

Entry = tuple[str, str]  # a file's checksum and name


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot take a result, so that a long solve is not wasted. Writes nothing."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"cannot write to {folder}: {nearest} is a file. Give a folder.")
        with tempfile.TemporaryFile(dir=nearest):
            pass
        if os.path.lexists(folder / RESULT_FILE) and not _is_our_result(folder):
            raise InputError(
                f"{folder / RESULT_FILE} is not from rewet-opt, and would be lost. Give another folder."
            )
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}. Give another folder.") from None


def write_folder(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Put `files` in place of our earlier ones, and return their paths. A failure changes nothing."""
    check_folder(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _scratch_space(folder) as scratch:
            return _replace_files(folder, scratch, files)
    except Timeout:
        raise InputError(
            f"another run is writing to {folder}. Wait for it, or give another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write to {folder}: {error.strerror}. What it held is untouched. "
            "Free some space, close any of its files that are open, or give another folder."
        ) from None


def add_to_folder(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Like `write_folder`, but the earlier result stays. The next result removes these files with it."""
    earlier = (
        {name: (folder / name).read_bytes() for _, name in _untouched(folder)} if folder.is_dir() else {}
    )
    kept = {name: content for name, content in earlier.items() if name not in files}
    return write_folder(folder, {**files, **kept})[: len(files)]


def _recorded(folder: Path) -> set[Entry]:
    try:
        lines = (folder / CHECKSUMS).read_text(encoding="utf-8", errors="replace").splitlines()
    except FileNotFoundError:
        return set()
    return {(line[:64], line[66:]) for line in lines}


def _is_our_result(folder: Path) -> bool:
    """Whether we wrote the folder's result.json, even if it is damaged or its checksums are lost."""
    if not (folder / RESULT_FILE).is_file():
        return False
    with (folder / RESULT_FILE).open("rb") as file:
        return b'"format_version"' in file.read(200) or RESULT_FILE in {name for _, name in _recorded(folder)}


def _entry(name: str, content: bytes) -> Entry:
    return hashlib.sha256(content).hexdigest(), name


def _untouched(folder: Path) -> set[Entry]:
    """Those of our files that the user has not changed."""
    recorded = _recorded(folder)
    names = {name for _, name in recorded}
    present = (path for path in folder.iterdir() if path.name in names and path.is_file())
    return recorded & {_entry(path.name, path.read_bytes()) for path in present if not path.is_symlink()}


def _free_name(folder: Path, name: str, ours: set[str]) -> str:
    """`name`, or "stem-2.suffix" and so on when a user's file has it."""
    numbered = (f"{Path(name).stem}-{number}{Path(name).suffix}" for number in itertools.count(2))
    candidates = itertools.chain([name], numbered)
    return next(free for free in candidates if free in ours or not os.path.lexists(folder / free))


def _write(path: Path, content: bytes) -> None:
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _listing(entries: Iterable[Entry]) -> bytes:
    return "".join(f"{digest}  {name}\n" for digest, name in sorted(entries)).encode()


def _replace_files(folder: Path, scratch: Path, files: Mapping[str, bytes]) -> list[Path]:
    earlier = _untouched(folder)
    ours = {name for _, name in earlier}
    named = {_free_name(folder, name, ours | {RESULT_FILE}): content for name, content in files.items()}
    entries = {_entry(name, content) for name, content in named.items()}

    new, old = scratch / "new", scratch / "old"
    new.mkdir()
    old.mkdir()
    for name, content in named.items():
        _write(new / name, content)
    _write(new / CHECKSUMS, _listing(entries))
    # While files move, those of both results are listed, so that the next run can clean up after a kill.
    _write(scratch / CHECKSUMS, _listing(entries | earlier))

    moves = [(folder / name, old / name) for name in sorted(ours - ({RESULT_FILE} & set(named)))]
    moves += [(new / name, folder / name) for name in named if name != RESULT_FILE]
    # result.json holds everything. It goes last and in one step, so it is never missing or partial.
    moves += [(new / name, folder / name) for name in named if name == RESULT_FILE]
    with _signals_held():
        if (folder / CHECKSUMS).exists():
            shutil.copyfile(folder / CHECKSUMS, old / CHECKSUMS)
        (scratch / CHECKSUMS).replace(folder / CHECKSUMS)
        try:
            _move_all(moves)
        except OSError:
            if (old / CHECKSUMS).exists():
                (old / CHECKSUMS).replace(folder / CHECKSUMS)
            raise
        with suppress(OSError):  # the list of both results is still valid
            (new / CHECKSUMS).replace(folder / CHECKSUMS)
    return [folder / name for name in named]


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Undo every move if one fails, as it does on Windows for a file that a spreadsheet has open."""
    for count, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError:
            for origin, moved in reversed(moves[:count]):
                moved.replace(origin)
            raise


@contextmanager
def _scratch_space(folder: Path) -> Iterator[Path]:
    """An empty folder on the same disk, for one writer at a time."""
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(folder / _LOCK, timeout=_LOCK_TIMEOUT))
            for stale in folder.glob(f"{_SCRATCH}*"):  # left by a run that was killed
                shutil.rmtree(stale, ignore_errors=True)
        except Timeout:
            raise
        except (OSError, NotImplementedError):
            pass  # many network drives have no locks, and two writers at once are rare
        stack.callback(_remove, folder / _LOCK)
        # Not mkdtemp: on Windows, files moved out of its folder stay private to their owner.
        scratch = folder / f"{_SCRATCH}-{uuid4().hex[:8]}"
        scratch.mkdir()
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        yield scratch


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _signals_held() -> Iterator[None]:
    """Delay Ctrl-C and SIGTERM until the end of the block."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        for received in held:
            signal.raise_signal(received)
