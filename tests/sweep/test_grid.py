from pathlib import Path

import pytest

from polytrace.experiments.sweep.jobs import Packer
from polytrace.experiments.sweep.reader import read_sweep
from polytrace.experiments.sweep.running import run_sweep
from polytrace.experiments.sweep.table import as_csv
from polytrace.support.errors import InputError
from tests.sweep.support import SQUARE

EXAMPLES = sorted((Path(__file__).parents[2] / "examples" / "sweeps").glob("*.toml"))


@pytest.fixture
def sweep_of(tmp_path):
    def read(text, *flags, **options):
        (tmp_path / "sweep.toml").write_text(text)
        return read_sweep(tmp_path / "sweep.toml", *flags, **options)

    return read


def cells(sweep):
    return [sweep.cell(number) for number in range(1, sweep.size + 1)]


def test_seeds_change_fastest_and_the_first_axis_slowest(sweep_of):
    sweep = sweep_of('seeds = [7, 9]\n[grid]\nchanges = [1, 2]\n"decoding.checks" = [3, 4]')
    assert [(*cell.choices.values(), cell.seed) for cell in cells(sweep)] == [
        (changes, checks, seed) for changes in (1, 2) for checks in (3, 4) for seed in (7, 9)
    ]


def test_a_table_is_one_choice_laid_over_the_base(sweep_of):
    sweep = sweep_of(
        "[scenario]\nseed = 5\nmarking.edge_reset = false\n"
        '[grid]\nmarking = [{scheme = "uniform", q = 0.1}, {scheme = "geometric"}]'
    )
    assert sweep.keys == ["marking.scheme", "marking.q"]
    assert [sweep.scenario_of(cell) for cell in cells(sweep)] == [
        {"seed": 5, "marking": {"edge_reset": False, "scheme": "uniform", "q": 0.1}},
        {"seed": 5, "marking": {"edge_reset": False, "scheme": "geometric"}},
    ]


def test_a_key_of_entries_is_set_in_each_or_makes_one(sweep_of):
    sweep = sweep_of(
        '[[scenario.flows]]\nname = "a"\n[[scenario.flows]]\nname = "b"\n'
        "[grid]\nflows.size = [64]\nlinks.loss = [0.1]"
    )
    scenario = sweep.scenario_of(sweep.cell(1))
    assert scenario["flows"] == [{"name": "a", "size": 64}, {"name": "b", "size": 64}]
    assert scenario["links"] == [{"loss": 0.1}]


def test_flags_override_the_file_and_are_read_as_toml_or_else_text(sweep_of):
    flags = [["topology", "tree:3,2"], ["changes", "0"], ["marking.q", ".5"]]
    sweep = sweep_of("seeds = 9\n[grid]\nchanges = [1, 2]", flags, seeds=1)
    assert [cell.choices for cell in cells(sweep)] == [
        {"changes": 0, "topology": "tree:3,2", "marking.q": 0.5}
    ]


def test_a_scenario_file_serves_as_a_sweep(sweep_of):
    sweep = sweep_of('topology = "ring:5"\nseed = 3', seeds=2)
    assert [sweep.scenario_of(cell) for cell in cells(sweep)] == [
        {"topology": "ring:5", "seed": seed} for seed in (1, 2)
    ]


def test_a_file_is_found_from_where_it_is_named(tmp_path, sweep_of, monkeypatch):
    for folder in ("base", "here", "."):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "net.txt").write_text(f"# {folder}\n{SQUARE}")
    (tmp_path / "base" / "s.toml").write_text('topology = "net.txt"')
    monkeypatch.chdir(tmp_path / "here")

    def source(text, *flags):
        sweep = sweep_of(f'scenario = "base/s.toml"\n{text}', *flags)
        (content,) = Packer(sweep).job(sweep.cell(1)).files.values()
        return content.decode().split()[1]

    assert source("") == "base"
    assert source('grid.topology = ["net.txt"]') == "."
    assert source("", [["topology", "net.txt"]]) == "here"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[gird]\nchanges = [1]", "did you mean 'grid'"),
        ("format = 2\nseeds = 1", "has format 2"),
        ("format = '1'\nseeds = 1", "format must be a whole number"),
        ("", "is empty"),
        ("seeds = 0", "seeds must be a count"),
        ("seeds = [1, 1]", "seed 1 stands twice"),
        ("seeds = [1, -1]", "seed must be from 0"),
        ("scenario = 3", "scenario must be"),
        ('scenario = "absent.toml"', "cannot read .*absent.toml"),
        ("grid = [1]", r"write \[grid\]"),
        ("grid.changes = 3", "changes needs a list"),
        ("grid.changes = []", "changes needs a list"),
        ("grid.changes = [1, 1]", "1 stands twice among the values of changes"),
        ("grid.seed = [1, 2]", "use --seeds"),
        ("grid.q = [0.1]", "did you mean 'marking.q'"),
        ("grid.marking.schem = ['uniform']", "did you mean 'scheme'"),
        ("grid.marking = [{q = 0.1}]\ngrid.'marking.q' = [0.2]", "sets marking.q twice"),
        ("grid.topology = ['ring:5', 'absent.gml']", "no topology file .*absent.gml"),
        ("seeds = 1000000\ngrid.changes = [1, 2]", "more runs than the limit"),
        ("grid.changes" + ".a" * 3000 + " = [1]", "nested too deeply"),
        (
            "grid.topology = ['ring:5', 'line:5']\ngrid.changes = [0, 2]",
            'with topology = "line:5", changes = 2, seed = 1: .* no other path',
        ),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named_before_anything_runs(tmp_path, sweep_of, text, message):
    with pytest.raises(InputError, match=message):
        run_sweep(sweep_of(text), tmp_path / "out", workers=1)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("=cmd()", "'=cmd()"),
        (" @SUM(1)", "' @SUM(1)"),
        ("-1", "'-1"),
        (-1, "-1"),
        (1e-05, "0.00001"),
        ("\t+1\n", "'\\t+1\\n"),
        ('Zürich, "HB"', '"Zürich, ""HB"""'),
    ],
)
def test_text_stays_text_in_the_table(sweep_of, text, cell):
    table = as_csv(sweep_of("seeds = 1"), {1: {"status": "error", "problems": text}})
    assert table.decode().rstrip(",\n").endswith(f",{cell}")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_every_combination_of_an_example_is_valid(path):
    sweep = read_sweep(path)
    assert len([Packer(sweep).checked(cell) for cell in sweep.combinations()]) > 1
