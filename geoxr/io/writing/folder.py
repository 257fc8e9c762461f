"""An output folder, which holds one analysis and never loses a file of the user's."""

import contextlib
import itertools
import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from geoxr import notices
from geoxr.errors import GeoxrError, refusal, warn
from geoxr.io.writing import lock, marks
from geoxr.io.writing.atomic import outdated, remedy_for, require_replaceable, sync_folder
from geoxr.io.writing.ownership import ARCHIVE, LIST, Ownership, Standing, digest
from geoxr.notices import Notice

# Where the new files are written, and where the old ones wait until the new are all in place.
_NEW, _OLD = ".geoxr-new", ".geoxr-old"
# Another export is over by then, whereas a run may take hours.
_SECONDS_TO_WAIT = 20


@dataclass(frozen=True)
class Folder:
    """`names` are all that an analysis may have, and `wanted` those that this one may write.

    The `inputs` are left as they are.
    """

    path: Path
    names: Sequence[str]
    wanted: Collection[str]
    inputs: list[Path]

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Keep other runs out, and refuse now a folder that could not take the results."""
        with contextlib.ExitStack() as stack:
            with as_folder_error(self.path):
                stack.enter_context(_made(self.path))
                stack.enter_context(_held(self.path))
                self._earlier(Ownership.read(self.path))
                self._clear()
            yield

    @contextlib.contextmanager
    def renewing(self) -> Iterator[Path]:
        """Yield an empty folder, whose files then replace the earlier analysis, all or none."""
        new = self.path / _NEW
        try:
            with as_folder_error(self.path):
                new.mkdir()
            yield new
            with as_folder_error(self.path):
                self._swap(new)
        except Exception as error:
            # The work may have taken hours, and all else can be made from the archive.
            kept = _rescued(new)
            if not isinstance(error, GeoxrError):
                if kept:
                    warn(kept)
                raise
            cause = _moved(error.notice, new, self.path)
            remedy = cause.remedy.with_remedy(kept) if cause.remedy else kept
            raise GeoxrError(cause.with_remedy(remedy)) from error
        finally:
            self._clear()

    def _clear(self) -> None:
        for name in (_NEW, _OLD):
            shutil.rmtree(self.path / name, ignore_errors=True)

    def _earlier(self, owned: Ownership, new: Collection[str] = ()) -> dict[str, Standing]:
        """The files that must make way. Refuses if the user would lose anything by that."""
        found: dict[str, Standing] = {}
        for name in self.names:
            path, wanted = self.path / name, name in self.wanted or name in new
            if wanted:
                require_replaceable(path, self.inputs)
            elif self._is_input(name):
                continue
            standing = owned.standing(name)
            if standing != "absent" and (wanted or standing != "foreign"):
                found[name] = standing
        _require_own(self.path, found, named=False)
        return found

    def _swap(self, new: Path) -> None:
        """All the old files leave before a new one comes, so even a kill never mixes the two.

        The archive leaves first and comes last: where it is, its analysis is whole.
        """
        fresh = {path.name: [digest(path)] for path in new.iterdir()}
        owned = Ownership.read(self.path)
        earlier, before = self._earlier(owned, fresh), owned.digests
        exports = [name for name in before if name not in self.names and _is_own(owned, name)]
        unlisted = "unlisted" in earlier.values()
        old = _unused(self.path / ".earlier-results") if unlisted else self.path / _OLD
        leaving = [self.path / name for name in sorted(earlier, key=ARCHIVE.__ne__)]
        for path in (self.path / name for name in {*earlier, *fresh}):
            leaving += outdated(path, path)
        # Where case does not count, a GIS's file is found under two spellings.
        leaving = [p for at, p in enumerate(leaving) if not any(map(p.samefile, leaving[:at]))]
        moves = [(path, old / path.name) for path in leaving]
        moves += [(new / name, self.path / name) for name in sorted(fresh, key=ARCHIVE.__eq__)]
        for name in fresh.keys() & earlier:
            shutil.copymode(self.path / name, new / name)
        both = before | {name: before.get(name) or [digest(self.path / name)] for name in earlier}
        both |= {name: both.get(name, []) + own for name, own in fresh.items()}
        try:
            old.mkdir()
            Ownership(self.path, both).write()
            _move_all(moves)
        except BaseException:
            with contextlib.suppress(OSError, GeoxrError):
                owned.write() if before else (self.path / LIST).unlink(missing_ok=True)
                old.rmdir()
            raise
        # The list of both analyses serves too, should the disk be too full for this one.
        with contextlib.suppress(GeoxrError):
            Ownership(self.path, {name: before[name] for name in exports} | fresh).write()
        if unlisted:
            warn(notices.warning("writing.earlier_results_moved", folder=self.path, moved_to=old))
        # The user had these written, by `geoxr export` or from Python, in order to keep them.
        left = [name for name in self.names if name not in fresh and not self._is_input(name)]
        if others := exports + [name for name in left if marks.has_marks(self.path / name)]:
            warn(notices.warning("writing.earlier_files", folder=self.path, names=others))

    def _is_input(self, name: str) -> bool:
        path = self.path / name
        return path.exists() and any(each.exists() and path.samefile(each) for each in self.inputs)


@contextlib.contextmanager
def adding(
    path: Path, archive: Path, names: Collection[str], *, named: bool = True
) -> Iterator[None]:
    """Guard the writing of one more file from `archive`, if it goes into an output folder.

    Those of `names` stand for the folder's own analysis. In any other folder, a file that the user
    `named` is theirs to replace.
    """
    folder = path.parent
    with contextlib.ExitStack() as stack:
        with as_folder_error(folder):
            owned = Ownership.read(folder) if folder.is_dir() else None
            if owned and not (owned.digests or owned.has_unlisted_run):
                owned = None
            if owned:
                stack.enter_context(_held(folder, _SECONDS_TO_WAIT))
                owned = Ownership.read(folder)
                _require_addable(owned, path, archive, names)
            elif not named and path.exists() and not marks.has_marks(path):
                require_replaceable(path, [archive])
                _require_own(folder, {path.name: "foreign"}, named=False)
        yield
        if owned and owned.digests:
            with as_folder_error(folder):
                # The parts of a run's shapefile were written with it.
                parts = [each for each in outdated(path, path) if each.name in names]
                written = {each.name: [digest(each)] for each in (path, *parts)}
                Ownership(folder, owned.digests | written).write()


def _require_addable(owned: Ownership, path: Path, archive: Path, names: Collection[str]) -> None:
    require_replaceable(path, [archive])
    standing, own = owned.standing(path.name), owned.folder / ARCHIVE
    # Python's export() and report() keep no list.
    if standing != "foreign" or not marks.has_marks(path):
        _require_own(owned.folder, {path.name: standing}, named=True)
    if path.name in names and own.is_file() and not _same_content(own, archive):
        raise refusal("writing.another_analysis", folder=owned.folder, name=path.name)


def _same_content(a: Path, b: Path) -> bool:
    return a.samefile(b) or digest(a) == digest(b)


def _is_own(owned: Ownership, name: str) -> bool:
    return name == Path(name).name and owned.standing(name) == "own"


def _require_own(folder: Path, standings: dict[str, Standing], *, named: bool) -> None:
    """Refuse to replace a user's files. `named` says that the user chose the file's name."""
    foreign, edited = (
        [name for name, standing in standings.items() if standing == kind]
        for kind in ("foreign", "edited")
    )
    if foreign or edited:
        advice = notices.remedy("writing.move_files", names=foreign + edited, named=named)
        raise refusal(
            "writing.users_files",
            folder=folder,
            foreign=foreign or None,
            edited=edited or None,
            advice=advice,
        )


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or undo those made. Windows moves no file that a program has open."""
    begun: list[tuple[Path, Path]] = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException as error:
        for origin, moved in reversed(begun):
            if not os.path.lexists(origin):
                moved.replace(origin)
        if isinstance(error, OSError):
            raise refusal(
                "writing.not_replaced",
                name=begun[-1][0].name,
                cause=error.strerror,
                advice=remedy_for(error),
            ) from error
        raise
    sync_folder(moves[-1][1].parent)


def _moved(notice: Notice, old: Path, new: Path) -> Notice:
    """With the paths that the user knows, in place of those in the hidden folder."""
    figures = {
        name: figure.replace(str(old), str(new)) if isinstance(figure, str) else figure
        for name, figure in notice.figures.items()
    }
    return replace(notice, figures=figures)


def _rescued(new: Path) -> Notice | None:
    """Keep the archive of a run that could not finish, and say where."""
    if (new / ARCHIVE).is_file():
        with contextlib.suppress(OSError):
            for path in set(new.iterdir()) - {new / ARCHIVE}:
                path.unlink()
            kept = new.replace(_unused(new.with_name(".unfinished-results")))
            return notices.warning("writing.results_kept", path=kept / ARCHIVE)
    return None


def _unused(path: Path) -> Path:
    numbered = (Path(f"{path}-{count}") for count in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not os.path.lexists(each))


@contextlib.contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Create a folder, and remove it again if nothing came into it."""
    above = (folder, *folder.absolute().parents)
    missing = list(itertools.takewhile(lambda each: not each.exists(), above))
    if not (nearest := above[len(missing)]).is_dir():
        raise refusal("writing.folder_is_a_file", path=nearest)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    finally:
        with contextlib.suppress(OSError):
            for each in missing:
                each.rmdir()


@contextlib.contextmanager
def _held(folder: Path, patience: float = 0) -> Iterator[None]:
    try:
        with lock.locked(folder, patience):
            yield
    except lock.BusyError as error:
        raise refusal("writing.folder_in_use", folder=folder) from error


@contextlib.contextmanager
def as_folder_error(out: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise refusal("writing.unusable_folder", folder=out, cause=error.strerror) from error
