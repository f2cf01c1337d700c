"""Every public name of the release is still offered. New ones may be added."""

import json
import shutil

import pytest

from tests.release.names import RECORD, SURVEYS, from_the_service
from tests.release.retired import retired


@pytest.mark.parametrize("survey", SURVEYS, ids=lambda survey: survey.__name__)
def test_no_released_name_has_gone(survey, tmp_path, need):
    if survey is from_the_service and not shutil.which("mosquitto", path="/usr/sbin"):
        need("mosquitto")
    released, offered = json.loads(RECORD.read_text())[survey.__name__], survey(tmp_path)
    gone = [
        f"{subject}: {name}"
        for subject, names in released.items()
        for name in names
        if name not in offered[subject] and not (subject == "state_file" and retired(name))
    ]
    assert gone == []
