"""Every error that a user can cause. Each message names the cause."""

import errno
import os
import re


class BrickwalkError(Exception):
    """Something is wrong with the input or the surroundings, not with Brickwalk."""


class ImageError(BrickwalkError):
    """The image is missing, unreadable or ambiguous."""


class SeedError(BrickwalkError):
    """Seeds are malformed, outside the image, or not enough to segment with."""


class SettingsError(BrickwalkError):
    """A setting or an argument is unknown or out of range."""


class ProjectError(BrickwalkError):
    """A project cannot be opened or saved."""


class ExportError(BrickwalkError):
    """An output cannot be written."""


class ComputeError(BrickwalkError):
    """The GPU or the cluster that was asked for cannot do the work."""


class Cancelled(BrickwalkError):
    """The work was cancelled before it had anything to return."""


class BrickwalkWarning(UserWarning):
    """The work was done, but perhaps not as the user expects."""


def cause_of(error: OSError, way_out: str = "Make room, or choose another disk") -> str:
    """Why a write failed, to end a sentence with. `way_out` follows if space is what it lacked."""
    if getattr(error, "winerror", None) in (32, 33):  # Python gives these the errno EACCES
        return "another program has the file open"
    if error.errno == errno.EDQUOT or getattr(error, "winerror", None) in (1295, 1816):
        return f"your disk quota is used up. {way_out}"
    causes = {
        errno.ENOSPC: f"the disk is full. {way_out}",
        errno.EROFS: "the disk is read-only",
        errno.EACCES: "the folder is read-only",
        errno.EPERM: "the folder is read-only",
    }
    if error.errno is None:
        return str(error)
    return causes.get(error.errno) or error.strerror or os.strerror(error.errno)


def reason(error: BaseException) -> str:
    """A library's complaint, without the tags and source lines that some of them append."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}."
    text = re.split(r" \[\w[\w ]*=", str(error), maxsplit=1)[0].strip().rstrip(".?")
    if isinstance(error, KeyError) and " " not in text:  # a bare key says nothing
        return f"{text[:400]} is missing."
    return f"{text[:400] or type(error).__name__}."
