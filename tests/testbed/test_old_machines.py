"""Machines that lack something: an old libbpf, no clang, a kernel that refuses the programs."""

import ctypes
import errno
import json
import os
from pathlib import Path

import pytest

import polytrace
from polytrace.cli import main
from polytrace.support.processes import run_tool
from polytrace.switch_agents.ebpf import compiler, libbpf, loader
from polytrace.testbed.lab import trial
from polytrace.testbed.machine import Machine
from polytrace.testbed.prerequisites import require_live
from polytrace.testbed.sandbox import run_sandboxed
from tests.lab.building import lab, linux_bridge
from tests.lab.machine import on_machine

pytestmark = pytest.mark.live

# What libbpf 0.5.0 exports of the functions that polytrace may call, by symbol version.
IN_0_5 = {
    "0.0.1": """libbpf_set_print libbpf_get_error bpf_object__load bpf_object__close bpf_program__fd
        bpf_map_update_elem bpf_map_delete_elem bpf_map_lookup_elem
        bpf_prog_load bpf_load_program""",
    "0.0.2": "bpf_object__find_map_fd_by_name",
    "0.0.4": "libbpf_num_possible_cpus",
    "0.0.6": "bpf_object__open_mem",
    "0.0.7": "bpf_object__find_program_by_name",
    "0.0.8": "bpf_link_create",
    "0.1.0": "bpf_link_detach",
    "0.2.0": "bpf_prog_test_run_opts",
    "0.5.0": "libbpf_set_strict_mode",
}
STAND_IN = """
#include <dlfcn.h>
#include <stdlib.h>
typedef long (*function)(long, long, long, long, long, long);
static function real(const char *name)
    { return dlsym(dlopen("%s", RTLD_NOW | RTLD_DEEPBIND), name); }
#define FORWARD(name) long name(long a, long b, long c, long d, long e, long f) \\
    { return real(#name)(a, b, c, d, e, f); }
/* In 0.5 this takes a file name, so a caller that means the later function crashes. */
long bpf_prog_load(void) { abort(); }
long bpf_load_program(long type, long code, long count, long licence)
    { return real("bpf_prog_load")(type, 0, licence, code, count, 0); }
"""


def stand_in(folder, version, without=()):
    """A libbpf that has only 0.5's symbols, and passes their work to this machine's."""
    nodes = {node: set(names.split()) - set(without) for node, names in IN_0_5.items()}
    forwarded = set().union(*nodes.values()) - {"bpf_prog_load", "bpf_load_program"}
    source, script = folder / "stand_in.c", folder / "versions"
    source.write_text(STAND_IN % "libbpf.so.1" + "".join(f"FORWARD({n})\n" for n in forwarded))
    script.write_text(
        "".join(f"LIBBPF_{node} {{ {'; '.join(n)}; }};\n" for node, n in nodes.items() if n)
    )
    library = folder / f"libbpf.so.{version}"
    flags = "-shared", "-fPIC", f"-Wl,--version-script={script}"
    run_tool("clang", *flags, "-o", str(library), str(source))
    return os.environ | {libbpf.LIBRARY_VARIABLE: str(library)}


def findings(cli, environment):
    report = json.loads(cli("doctor", "--json", env=environment).stdout)
    return {check["subject"]: check["found"] for check in report["checks"]}


@pytest.mark.skipif(
    getattr(libbpf.find_library(), "version", "").startswith("0."),
    reason="this machine's own libbpf is that old, and every other test runs on it",
)
class TestOldLibbpf:
    def test_a_lab_is_traced_on_0_5(self, cli, tmp_path):
        found = findings(cli, stand_in(tmp_path, "0.5.0"))
        assert found["libbpf"] == "0.5.0"
        assert found["tracing"].endswith("with the ebpf agent")

    def test_an_older_one_is_named_and_the_python_agent_takes_over(self, cli, tmp_path):
        environment = stand_in(tmp_path, "0.3.0", without=["libbpf_set_strict_mode"])
        found = findings(cli, environment)
        assert found["ebpf agent"] == "libbpf 0.3.0 is too old"
        assert found["tracing"].endswith("with the python agent")

        done = cli("demo", "--json", env=environment)
        assert json.loads(done.stdout)["agent"] == "python"
        assert done.stderr.count("using the Python agent") == 1
        refused = cli("run", "--agent=ebpf", env=environment, status=2).stderr
        assert "needs libbpf 0.5 or later" in refused


@pytest.fixture
def refusing_kernel(monkeypatch):
    """Refuses as many loads as the test puts in the list."""
    refusals, load = [], libbpf.LoadedObject

    def refusing(elf):
        if refusals:
            raise libbpf.LoadError(refusals.pop(), ["0: (b7) r0 = 0", "R1 type=ctx expected=fp"])
        return load(elf)

    monkeypatch.setattr(loader, "LoadedObject", refusing)
    monkeypatch.setattr(loader, "_spares", {})
    monkeypatch.setattr("polytrace.testbed.machine._RECORD", Machine())
    return refusals


def test_the_python_agent_takes_over_where_the_kernel_refuses(refusing_kernel, tmp_path, capfd):
    def work():
        refusing_kernel.append(errno.EINVAL)
        with lab("h1-s1 s1-s2 s2-h2", linux_bridge) as net, polytrace.trace(net) as tracing:
            assert tracing.path("h1", "h2") == [1, 2]

    on_machine(work, tmp_path)
    said = capfd.readouterr().err
    assert "using the Python agent" in said
    assert "clang" not in said and "r0 = 0" not in said


def test_the_verifiers_log_is_kept_on_request(refusing_kernel, monkeypatch, tmp_path):
    refusing_kernel.append(errno.EACCES)
    monkeypatch.setenv(loader.LOG_VARIABLE, str(tmp_path / "log"))
    assert "refuses the eBPF programs" in Machine().ebpf_obstacle.found
    assert "expected=fp" in (tmp_path / "log").read_text()


@pytest.mark.parametrize(
    ("linux", "words"), [((5, 10), "needs Linux 5.12"), ((5, 15), "was built without BTF")]
)
def test_what_an_old_kernel_lacks_is_named(refusing_kernel, monkeypatch, linux, words):
    refusing_kernel.append(errno.EINVAL)
    monkeypatch.setattr(loader, "_linux_version", lambda: linux)
    monkeypatch.setattr(loader, "_KERNEL_BTF", "/absent")
    assert words in ": ".join(Machine().ebpf_obstacle)


def test_an_old_kernel_is_named_at_once_and_no_package_is_advised(monkeypatch):
    monkeypatch.setattr(loader, "_linux_version", lambda: (5, 10))
    monkeypatch.setattr(loader, "find_tool", lambda name: None)
    with pytest.raises(polytrace.PolytraceError, match=r"needs Linux 5\.12") as refusal:
        require_live("ebpf")
    assert "apt-get" not in str(refusal.value)


@pytest.mark.parametrize(
    ("text", "mend"),
    [("#include <linux/absent.h>", "install linux-libc-dev"), ("not C", "docs/install.md")],
)
def test_a_package_is_advised_only_if_clang_misses_a_header(tmp_path, text, mend):
    (tmp_path / "own.c").write_text(text)
    with pytest.raises(loader.EbpfUnavailableError, match=f"cannot compile own.c.*{mend}"):
        loader.load(compiler.Source(tmp_path / "own.c"))


def test_doctor_is_not_ready_unless_a_packet_is_traced(monkeypatch, capsys):
    monkeypatch.setattr(trial, "_LINKS", trial._LINKS.replace("link set s2-eth2 up\n", ""))
    monkeypatch.setattr(trial, "_PATIENCE_SECONDS", 0)
    assert main(["doctor"]) == 2
    said = capsys.readouterr().out
    assert "MISSING  tracing" in said and "Not ready" in said


def test_an_object_is_compiled_once_and_again_if_it_is_damaged_or_stale(monkeypatch, tmp_path):
    runs, run_clang = [], compiler.run_clang
    monkeypatch.setattr(compiler, "CACHE_FOLDER", tmp_path / "cache")
    monkeypatch.setattr(compiler, "run_clang", lambda s: runs.append(s) or run_clang(s))
    Path(tmp_path, "own.c").write_text('#include "own.h"\nint own(void) { return VALUE; }')
    header, source = tmp_path / "own.h", compiler.Source(tmp_path / "own.c")
    in_new_process = compiler.compiled.__wrapped__

    header.write_text("#define VALUE 1")
    assert in_new_process(source) == in_new_process(source) and len(runs) == 1
    (stored,) = compiler.CACHE_FOLDER.iterdir()
    stored.write_bytes(stored.read_bytes()[:100])
    assert in_new_process(source).startswith(b"\x7fELF") and len(runs) == 2
    header.write_text("#define VALUE 2")
    assert in_new_process(source) and len(runs) == 3


def test_a_crash_inside_the_sandbox_is_named():
    def crash():
        import faulthandler

        faulthandler.disable()
        ctypes.string_at(0)

    with pytest.raises(polytrace.PolytraceError, match="Segmentation fault"):
        run_sandboxed(crash)
