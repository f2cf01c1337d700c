"""What the release stored and later code drops on purpose. A name that users see is never retired."""

from fnmatch import fnmatchcase

STATE_FILE = {
    "appetites": "Learned power ratios that protection used. No trip rests on anything learned.",
    **{
        f"levels.*.{name}": "The first reading after a start is believed, so the last one is not compared with it."
        for name in ("value", "believed_at", "changed_at", "drift", "offset", "gain", "lead")
    },
}


def retired(path):
    return any(fnmatchcase(path, name) or fnmatchcase(path, f"{name}.*") for name in STATE_FILE)
