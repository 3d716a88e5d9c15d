import json

from polytrace.topologies import load_topology
from polytrace.topologies.hub import COLLECTIONS


def test_json_reads_back(cli, tmp_path):
    printed = cli("topology", "line:2", "--json").stdout
    assert json.loads(printed) == {
        "name": "line:2",
        "switches": [{"id": 1, "name": "s1"}, {"id": 2, "name": "s2"}],
        "links": [[1, 2]],
    }
    (tmp_path / "saved.json").write_text(printed)
    assert cli("topology", "saved.json", "--json").stdout == printed


def test_listing_tells_of_parts_and_wide_ids_and_tames_names(cli, tmp_path):
    (tmp_path / "lab.csv").write_text("70000,\x1b[2J\nb,c\n")
    assert cli("topology", "lab.csv").stdout.splitlines() == [
        "lab: 4 switches, 2 links",
        "It falls into 2 parts; the largest has 2 switches.",
        "IDs above 65536 need the wide mark: --prime 4294967291.",
        "",
        "   ID  Name     Linked to",
        "    1  \\x1b[2J  70000",
        "    2  b        c",
        "    3  c        b",
        "70000  70000    \\x1b[2J",
    ]


def test_bad_input_exits_with_2(cli, tmp_path):
    (tmp_path / "folder").mkdir()
    refused = cli("topology", "folder", "--json", status=2)
    assert (refused.stdout, refused.stderr) == (
        "",
        "polytrace: cannot read folder: Is a directory\n",
    )


def test_a_collection_lists_names_that_load(cli):
    assert "backbone:europe" in cli("topology", "backbone:").stdout.splitlines()
    for collection in COLLECTIONS:
        first, *_ = json.loads(cli("topology", f"{collection}:", "--json").stdout)
        assert load_topology(first).links
