"""Movement files, written here in the forms that setdest, BonnMotion and SUMO give them."""

import gzip

import numpy as np
import pytest

from polytrace.support.errors import InputError
from polytrace.topologies.movements.files import read_movement
from polytrace.topologies.movements.model import positions_at
from polytrace.topologies.movements.recognition import movement_format

START = "$node_(0) set X_ 0.0\n$node_(0) set Y_ 10.5\n"
# In each, node 0 waits at (0, 10.5) until 2 s, and reaches (40, 10.5) at 6 s.
SAME_WALK = {
    "BonnMotion": "0.0 0.0 10.5 2.0 0.0 10.5 6.0 4.0E1 10.5\n0.0 7.0 7.0\n",
    "BonnMotion 3D": "#3D\n0.0 0.0 10.5 0.0 2.0 0.0 10.5 0.0 6.0 40.0 10.5 0.0\n0.0 7.0 7.0 0.0\n",
    "BonnMotion 3D, no heading": "0 0 10.5 0 2 0 10.5 0 6 40 10.5 0\n0 7 7 0\n",
    "BonnMotion, late start": "2 0 10.5 6 40 10.5\n2 7 7\n",
    "ns-2 from setdest": "#\n# nodes: 1, pause: 2.00\n#\nset god_ [God instance]\n"
    + START
    + "$node_(0) set Z_ 0.000000000000\n$god_ set-dist 0 1 1\n"
    + '$ns_ at 2.000000000000 "$node_(0) setdest 40.0 10.5 10.0"\n'
    + '$ns_ at 3.0 "$god_ set-dist 0 1 16777215"\n'
    + '$ns_ at 6.0 "$node_(0) setdest 40.0 10.5 0.000000000000"\n',
    "ns-2 from BonnMotion": START
    + '# $ns_ at 0.0 "$node_(0) setdest 0.0 10.5 0.0"\n'
    + '$ns_ at 2.0 "$node_(0) setdest 40.0 10.5 0.0 1.0E1"\n',
    "ns-2 from SUMO": START
    + '$ns_ at 2.0 "$node_(0) setdest 0.0 10.5 0.00"\n'
    + '$ns_ at 2.0 "$node_(0) setdest 20.0 10.5 10.00"\n'
    + "$node_(1) set X_ -1.6\n$node_(1) set Y_ 3\n$node_(1) set Z_ 0\n"
    + '$ns_ at 4.0 "$node_(0) setdest 40.0 10.5 10.00"\n',
    "ns-2 by hand": '$ns at 2 {$n(0) setdest 40 10.5 10} ;# go\n$ns at 0 "$n(0) label A"\n'
    + "  $n(0)  set Y_ 10.5; $n(0) set X_ 0\n",
}


@pytest.fixture
def read(tmp_path):
    def reader(content):
        (tmp_path / "walk").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_movement(tmp_path / "walk")

    return reader


def places(movement, *times):
    return positions_at(movement.tracks[0], np.array(times, float)).T.round(6).tolist()


@pytest.mark.parametrize("form", SAME_WALK)
@pytest.mark.parametrize(
    "saved",
    [
        str.encode,
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["plain", "gzip", "windows"],
)
def test_every_form_gives_the_same_walk(read, form, saved):
    movement = read(saved(SAME_WALK[form]))
    assert places(movement, 0, 2, 3, 6, 99) == [[x, 10.5, 0] for x in (0, 0, 10, 40, 40)]
    assert form.startswith(movement_format(SAME_WALK[form]))


def test_a_new_order_takes_over_from_where_the_node_has_got_to(read):
    orders = {
        0: "setdest 100 10.5 10",
        3: "setdest 30 50.5 20",
        4: "setdest 999 999 0",
        7: "set X_ 500",
    }
    lines = [f'$ns_ at {time} "$node_(0) {order}"\n' for time, order in orders.items()]
    movement = read("".join(reversed(lines)) + START)
    assert places(movement, 3, 4, 7, 7.001) == [
        [30, 10.5, 0],
        [30, 30.5, 0],
        [30, 30.5, 0],
        [500, 30.5, 0],
    ]
    assert movement.seconds == 7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0 1 1 5 2 2\n0 1 1 5 2\n", "line 2: its 5 number"),
        ("0 1 1\n\n5 1 1 4 2 2\n", "line 3: the time goes back from 5 s to 4 s"),
        ("0,0 1,5 1,5\n", "line 1: '0,0' is not a number; write decimals with a point"),
        ("0 1 nan\n", "line 1: nan is not a finite number"),
        ("0.0 9 9 0.0 5.0 8 8 2.0\n", "DisasterArea"),
        ("# nothing\n", "has no nodes"),
        ("0 0 0\n" * 1001, "line 1001: more nodes than the limit"),
        (START + "exec touch ran\n", "line 3: 'exec touch ran' neither places nor moves"),
        (START + "$node_(0) set X_ [exec touch ran]\n", r"line 3: '\[exec' is not a number"),
        (START + '$ns_ at 1 "$node_(0) setdest 1 2"\n', "line 3: setdest takes"),
        (START + '$ns_ at 1 "$node_(0) setdest 1 2 3\n', "line 3: .* neither places"),
        (START + '$ns_ at -1 "$node_(0) setdest 1 2 3"\n', "line 3: the time -1 is before"),
        (START + '$ns_ at 1 "$node_(4) setdest 1 2 3"\n', "line 3: node 4 has no starting place"),
        (START + "$bs(0) set X_ 1\n", "line 3: nodes go by two names"),
        ("$node_(veh0) set X_ 1\n", "line 1: .* without --orig-ids"),
        ("<fcd-export/>", "traceExporter"),
        ("model=RandomWaypoint\nnn=10\n", "name the .movements.gz"),
        (gzip.compress(START.encode())[:-9], "damaged gzip"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_bad_file_is_refused_with_its_line(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 3\n",
        "1 2 10.5\n2 3 0.5\n",
        "0 1 1.5\n0 2 2.5\n0 3 1.5\n",
        "0 1 1\n1 0 1\n1 1 0\n",
        "0.0 1.0 1.0\n1.0 0.0 1.0\n1.0 1.0 0.0\n",
        "0 1 2 3 4 5\n1 2 3\n2 3 4\n",
        "0 1 2 3 4 5\n",
        "a b\n",
        "",
    ],
)
def test_edge_lists_and_matrices_are_not_taken_for_movement(text):
    assert movement_format(text) is None
