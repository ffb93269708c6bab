"""One driver at a time in a store.

The lock is a lease: a file that names its holder, who keeps renewing it and checks it before each
write. Where the kernel can lock that file, it does so too, which is quicker and surer on one
machine. It is not enough alone, since Lustre and NFS may grant such a lock on every node at once.
"""

import contextlib
import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from pipeline.store.folder import Folder, LocalFolder, StoreError, reported
from pipeline.store.snapshot import LOCK

LEASE_SECONDS = 60.0
# Long enough for the write of a driver that started at the same moment to show.
_SETTLE_SECONDS = 0.3
# Every version of the file has this length, so that one write replaces it in place.
_LOCK_BYTES = 512

Holder = dict[str, Any]


def _holder(folder: Folder) -> Holder:
    with contextlib.suppress(ValueError, TypeError, OSError):
        holder = dict(json.loads(folder.read(LOCK) or b"{}"))
        if holder and "renewed" not in holder and isinstance(folder, LocalFolder):
            holder["renewed"] = (folder.root / LOCK).stat().st_mtime  # as version 0.1 wrote it
        return holder if {"host", "pid", "renewed"} <= holder.keys() else {}
    return {}


def _busy(folder: Folder, holder: Holder) -> StoreError:
    who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
    far = holder and holder["host"] != socket.gethostname()
    lapse = f" If it was killed, the store is free within {LEASE_SECONDS:g} seconds." if far else ""
    return StoreError(
        f"Another sweep{who} is writing to {folder.location}. "
        f"Wait for it, stop it, or give another store.{lapse}"
    )


def _alive(holder: Holder) -> bool:
    if not holder:
        return False
    if holder["host"] == socket.gethostname():
        try:
            if psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
    return bool(time.time() < holder["renewed"] + LEASE_SECONDS)


def active_driver(folder: Folder) -> str | None:
    """A description of the driver that holds the store, if there seems to be one."""
    holder = _holder(folder)
    return f"process {holder['pid']} on {holder['host']}" if _alive(holder) else None


@contextlib.contextmanager
def locked(folder: Folder) -> Iterator[Callable[[], None]]:
    """Hold the store. Yields a check to call before writing, which raises if it was lost."""
    with contextlib.ExitStack() as stack:
        descriptor, created = None, False
        if isinstance(folder, LocalFolder):
            descriptor, created = _open_locked(folder)
            stack.callback(os.close, descriptor)
        yield stack.enter_context(_Lease(folder, descriptor).held(uncontested=created))


def _open_locked(folder: LocalFolder) -> tuple[int, bool]:
    """The lock's file, with the kernel's lock if there is one, and whether we created it."""
    path = folder.root / LOCK
    with reported("write", folder.location):
        folder.root.mkdir(parents=True, exist_ok=True)
        while True:
            # Unlike a lock, an exclusive creation is decided by the file server.
            try:
                descriptor, created = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
            except FileExistsError:
                descriptor, created = os.open(path, os.O_RDWR | os.O_CREAT, 0o666), False
            if _refused(descriptor):
                os.close(descriptor)
                raise _busy(folder, _holder(folder))
            # The last holder may have removed the file between our opening and locking it.
            with contextlib.suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.stat()):
                    return descriptor, created
            os.close(descriptor)


def _refused(descriptor: int) -> bool:
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except ImportError:
        return False
    except OSError as error:
        return error.errno in (errno.EAGAIN, errno.EACCES)
    return False


class _Lease:
    def __init__(self, folder: Folder, descriptor: int | None) -> None:
        self.folder, self.descriptor = folder, descriptor
        self.identity = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "token": uuid.uuid4().hex,
        }
        self.finished = threading.Event()
        self.turn = threading.Lock()  # a check must not read half of our own renewal

    @contextlib.contextmanager
    def held(self, *, uncontested: bool) -> Iterator[Callable[[], None]]:
        if not uncontested:
            if self.folder.read(LOCK) == b"":  # whoever created it is about to sign it
                time.sleep(_SETTLE_SECONDS)
            if _alive(holder := _holder(self.folder)):
                raise _busy(self.folder, holder)
        self.renew()
        if not uncontested:
            time.sleep(_SETTLE_SECONDS)  # of two drivers that start together, the last one wins
        self.check()
        keeper = threading.Thread(target=self.keep, name="lowerprev-lease", daemon=True)
        keeper.start()
        try:
            yield self.check
        finally:
            self.finished.set()
            keeper.join()
            with contextlib.suppress(StoreError):
                self.check()
                self.release()

    def renew(self) -> None:
        self.write(self.identity | {"renewed": time.time()})

    def write(self, holder: Holder) -> None:
        content = json.dumps(holder).encode().ljust(_LOCK_BYTES)
        with self.turn, reported("write", self.folder.place(LOCK)):
            if self.descriptor is None:
                self.folder.write({LOCK: content})
            else:  # a new file would not have the kernel's lock
                os.lseek(self.descriptor, 0, os.SEEK_SET)
                os.write(self.descriptor, content)
                os.fsync(self.descriptor)

    def check(self) -> None:
        with self.turn:
            holder = _holder(self.folder)
        if holder.get("token") != self.identity["token"]:
            raise _busy(self.folder, holder)

    def keep(self) -> None:
        while not self.finished.wait(LEASE_SECONDS / 6):
            with contextlib.suppress(StoreError):  # the driver's own check reports it
                self.check()
                self.renew()

    def release(self) -> None:
        try:
            self.folder.remove(LOCK)
        except StoreError:  # a bucket may allow writing and deny deleting
            self.write({})
