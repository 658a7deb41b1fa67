"""One writer at a time, also on a shared disk whose file locks cannot be trusted.

The system's lock is exact and ends with its process, but NFS, SMB and Lustre may be mounted so that
it fails, or holds on one machine only. So the holder also names itself in a second file, which it
renews as a lease. filelock offers each of these, but not the one as a check on the other.
"""

import errno
import json
import math
import os
import socket
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Event, RLock, Thread
from uuid import uuid4

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl

RENEW_SECONDS = 5
LEASE_SECONDS = 60


class Taken(Exception):
    """Somebody else holds the lock. The message says where: "in another ...", "on node7 ..."."""


class FileLock:
    """Held from its making until `release`. Raises `Taken`, or OSError."""

    def __init__(self, path: Path) -> None:
        self._path, self._lease = path, path.with_name(f"{path.name}.owner")
        self._pid, self._host = os.getpid(), socket.gethostname()
        self._released, self._renewing = Event(), RLock()
        with ExitStack() as stack:
            file = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, file)
            self.native = _lock_natively(file)  # whether this disk has locks at all
            if self.native:
                stack.callback(_unlock, file)
            owner = {"host": self._host, "pid": self._pid, "native": self.native}
            self._owner = json.dumps(owner | {"token": uuid4().hex}).encode()
            self._take_lease()
            self._unlock = stack.pop_all().close
        Thread(target=self._renew, name="brickwalk-lease", daemon=True).start()

    @property
    def held(self) -> bool:
        """False once another process took over, as it may while this one is suspended."""
        try:
            return self._lease.read_bytes() == self._owner
        except FileNotFoundError:
            return False

    def release(self) -> None:
        if os.getpid() != self._pid:  # a forked child shares the lock, and must not end it
            return
        with self._renewing:
            self._released.set()
            with suppress(OSError):
                if self.held:
                    self._lease.unlink()
            with suppress(OSError):
                self._unlock()

    def _take_lease(self) -> None:
        with suppress(FileNotFoundError):
            self._clear_if_expired()
        try:
            file = self._lease.open("xb")  # atomic on NFS and SMB too
        except FileExistsError:
            raise Taken("in another window or process") from None
        try:
            with file:
                file.write(self._owner)
        except OSError:
            self._lease.unlink(missing_ok=True)
            raise

    def _clear_if_expired(self) -> None:
        with self._lease.open("rb") as file:  # opening gets past NFS's cache of file times
            written, renewed = file.read(), os.fstat(file.fileno()).st_mtime
        try:
            owner = json.loads(written)
            where = f"on {owner['host']} (process {owner['pid']})"
            ended = self.native and owner["native"] and owner["host"] == self._host
        except (ValueError, KeyError, TypeError):  # it is being written, or was cut off
            where, ended = "in another process", False
        if not ended and (left := renewed + LEASE_SECONDS - self._disk_time()) > 0:
            raise Taken(f"{where}, or was until just now: if that ended, wait {math.ceil(left)} s")
        if self._lease.read_bytes() == written:
            self._lease.unlink()

    def _disk_time(self) -> float:
        """The file server stamps the lease, and its clock may differ from this machine's."""
        probe = self._path.with_name(f"{self._path.name}.{uuid4().hex}")
        probe.touch(exist_ok=False)
        try:
            return probe.stat().st_mtime
        finally:
            probe.unlink()

    def _renew(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with self._renewing, suppress(OSError), self._lease.open("r+b") as file:
                if file.read() != self._owner:
                    return
                file.seek(0)
                file.write(self._owner)


def _lock_natively(file: int) -> bool:
    try:
        if sys.platform == "win32":
            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise Taken("in another window or process") from None
        return False
    return True


def _unlock(file: int) -> None:
    """Closing is not enough: a forked child keeps the lock, and Windows ends it only later."""
    if sys.platform == "win32":
        msvcrt.locking(file, msvcrt.LK_UNLCK, 1)
    else:
        fcntl.flock(file, fcntl.LOCK_UN)
