"""What a release offered is still there: its names, their arguments, and the commands' flags."""

import json
from pathlib import Path

import pytest

from tests import interface

RELEASES = sorted(Path(__file__).with_name("releases").glob("*.json"))

pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)


def test_names_and_arguments(release):
    released = {
        key: value for key, value in json.loads(release.read_text()).items() if " " not in key
    }
    assert "io.netlist.printed_currents" in released
    interface.assert_kept(released, interface.names() | interface.result_names())


def test_flags(release):
    now = interface.flags()
    listed = interface.unfolded(json.loads(release.read_text()))
    released = {key: value for key, value in listed.items() if " " in key}
    assert "solve --resistance" in released
    for flag, (how, choices) in released.items():
        made_optional = ["?", how[1], False] if how[2] and "--" not in flag else how
        assert now[flag][0] in (how, made_optional), flag
        assert set(choices) <= set(now[flag][1]), flag
    for flag in now.keys() - released.keys():
        is_new_command = not any(old.split()[0] == flag.split()[0] for old in released)
        assert is_new_command or not now[flag][0][2], f"{flag} is required now"
