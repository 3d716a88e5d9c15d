"""Users' text on its way to a terminal or a CSV file."""

import sys
import unicodedata

import pytest

from polytrace.cli import main
from polytrace.commands import topology
from polytrace.support.errors import InputError
from polytrace.support.text import csv_cell, printable

# These format characters are drawn: signs that span Arabic, Syriac and Kaithi numbers or words,
# and the controls that arrange hieroglyphs.
DRAWN = {*range(0x600, 0x606), 0x6DD, 0x70F, 0x890, 0x891, 0x8E2, 0x110BD, 0x110CD}
DRAWN |= {*range(0x13430, 0x13440)}


def test_every_control_that_unicode_lists_is_spelled_out():
    for code in range(sys.maxunicode + 1):
        category = unicodedata.category(chr(code))
        if category in ("Cc", "Cf", "Cs", "Zl", "Zp") and code not in DRAWN:
            assert printable(f"s{chr(code)}1") == ascii(f"s{chr(code)}1")[1:-1]


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("חיפה\u202e1", "חיפה\\u202e1"),
        ("東京\u2028大阪", "東京\\u2028大阪"),
        ("s1\u3164", "s1\\u3164"),
        ("s\ufe0f1", "s\\ufe0f1"),
        ("\u202e\u200d", "\\u202e\\u200d"),
        ("é\u200d\u200d\u200d", "é\u200d\u200d\\u200d"),
        ("é\U000e0061", "é\\U000e0061"),
    ],
)
def test_invisible_characters_are_spelled_out_once(name, shown):
    assert printable(name) == printable(shown) == shown


@pytest.mark.parametrize(
    "name",
    [
        "Zu\u0308rich\xa0Nord",
        "תל אביב",
        "فیروز\u200cکوی",
        "ශ්\u200dරී ලංකා",
        "ភ្នំ\u200bពេញ",
        "葛\U000e0100飾\u3000区",
        "\u2764\ufe0f\u200d\U0001f525",
        "rack 1\ufe0f\u20e3",
        "\U0001f3f4\U000e0067\U000e0062\U000e0077\U000e006c\U000e0073\U000e007f",
    ],
)
def test_names_in_any_script_stay_as_they_are(name):
    assert printable(name) == name


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("\t-2", "'\\t-2"),
        ("\uff1d1", "'\uff1d1"),
        ("a\u202eb\nc", "a\\u202eb\\nc"),
        ("Zürich-2", "Zürich-2"),
        (-2.5, -2.5),
        (None, None),
    ],
)
def test_csv_cells_stay_text(value, cell):
    assert csv_cell(value) == cell


def test_any_error_is_cleaned_and_keeps_its_lines(monkeypatch, capsys):
    def fail(_arguments):
        raise InputError("found: \x1b]0;x\x07, a\u202eb\r\n  try again")

    monkeypatch.setattr(topology, "execute", fail)
    assert main(["topology", "line:2"]) == 2
    assert capsys.readouterr().err == (
        "polytrace: found: \\x1b]0;x\\x07, a\\u202eb\\r\n  try again\n"
    )


def test_unknown_arguments_are_cleaned(cli):
    assert "arguments: \\x1b[2J" in cli("topology", "line:2", "\x1b[2J", status=2).stderr


def test_a_name_cannot_reorder_a_listing(cli, tmp_path):
    (tmp_path / "lab.csv").write_text("a\u202eb,c\n")
    assert "1  a\\u202eb  c" in cli("topology", "lab.csv").stdout
