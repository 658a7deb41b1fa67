"""What `info` prints."""

from datetime import datetime
from typing import Any

from rich.filesize import decimal

from brickwalk.installation.checks import automatic_backend
from brickwalk.io.images import describe_image
from brickwalk.project import is_project, peek


def gather(target: str) -> dict[str, Any]:
    if is_project(target):
        saved = peek(target)
        modified = datetime.fromtimestamp(saved["modified"]).isoformat(" ", "seconds")
        facts = {
            "project": target,
            "image": saved["image"],
            "seeds": saved["seeds"],
            "modified": modified,
        }
    else:
        facts = describe_image(target)
    return facts | {"backend": automatic_backend()}


def as_text(facts: dict[str, Any]) -> str:
    lines = []
    for key, value in facts.items():
        if key == "levels":
            lines += [(f"level {number}", _level(level)) for number, level in enumerate(value)]
        elif key == "images":
            lines += [("image", f"{name}  {words}") for name, words in value.items()]
        elif key == "alternatives":
            lines += [("or open", f"{name}  {words}") for name, words in value.items()]
        elif key == "warnings":
            lines += [("warning", warning) for warning in value]
        elif key == "advice" and value:  # for scripts it repeats the first warning
            rest = value.removeprefix("".join(facts["warnings"][:1])).strip()
            lines += [("advice", rest)] if rest else []
        elif key == "bytes":
            lines.append(("size", decimal(value)))
        elif value is not None and value != []:
            lines.append((key.replace("_", " "), _plain(value)))
    return "\n".join(f"{key:<14} {text}" for key, text in lines)


def _level(level: dict[str, Any]) -> str:
    return ", ".join(f"{key} {_plain(value)}" for key, value in level.items() if value)


def _plain(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_plain, value))})"
    return f"{value + 0:.6g}" if isinstance(value, float) else str(value)
