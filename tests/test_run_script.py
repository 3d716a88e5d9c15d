"""`./run` on pretend machines, whose commands are stand-ins that record what they install."""

import shutil
import subprocess

import pytest

from tests.conftest import CHECKOUT

REAL_TOOLS = (
    "bash cat chmod cksum cp cut dirname dpkg env grep mkdir readlink sed tail tee test touch"
)

PYTHON = """
case "$*" in
  --version) echo "Python 3.$minor.2" ;;
  *version_info*) [ "$minor" -ge 10 ] ;;
  *ensurepip*) [ -n "$has_venv" ] || grep -qs python3-venv "$MACHINE/installed" ;;
  *"-m venv"*)
    echo "venv $0" >>"$MACHINE/installed"
    mkdir -p "$4/bin" && cp "$0" "$4/bin/python" && cp "$MACHINE/polytrace" "$4/bin/" ;;
  *"pip install"*) [ -z "$PIP_FAILS" ] && echo pip >>"$MACHINE/installed" ;;
esac
"""

APT_GET = """
case "$*" in
  *update) touch "$MACHINE/lists" ;;
  *install*)
    packages="$*"
    echo "apt ${packages#*--no-install-recommends }" >>"$MACHINE/installed"
    if [[ " $* " == *" python3 "* ]]; then cp "$MACHINE/python-in-apt" "$MACHINE/bin/python3"; fi ;;
esac
"""

STAND_INS = {
    "apt-get": APT_GET,
    "apt-cache": '[ -e "$MACHINE/lists" ] && echo "Version: $PYTHON_IN_APT-3"',
    "dpkg-query": '[ ! -e "$MACHINE/bin/python3" ] || echo "installed python3"',
    "getent": 'echo "student:x:1000:1000::$MACHINE/student:/bin/bash"',
    "id": 'echo "$USER_ID"',
    "setpriv": 'exec "${@:6}"',
    "uname": 'echo "$KERNEL"',
}

SUDO = '[[ $1 == -[nv] ]] || USER_ID=0 SUDO_UID=1000 exec "$@"'


class Machine:
    """Root on Debian, with no Python and no package lists yet."""

    def __init__(self, folder):
        self.folder, self.clone = folder, folder / "my clone"
        self.environment = {
            "PATH": str(folder / "bin"),
            "HOME": str(folder / "root"),
            "MACHINE": str(folder),
            "KERNEL": "Linux",
            "USER_ID": "0",
            "PYTHON_IN_APT": "3.11.2",
        }
        for name, body in STAND_INS.items():
            self.add_command(f"bin/{name}", body)
        for name in REAL_TOOLS.split():
            (folder / "bin" / name).symlink_to(shutil.which(name))
        self.add_command("polytrace", 'echo "polytrace $* as $USER_ID"')
        self.add_python("python-in-apt", 11, has_venv=False)
        self.add_command("my clone/.ci/system-mininet", "")
        for name in ("pyproject.toml", "setup.py"):
            (self.clone / name).touch()
        # The script names a few places that PATH does not govern, so its copy gets pretend ones.
        script = (CHECKOUT / "run").read_text()
        for place in ("/usr/bin/python3", "/etc/default", "/usr/local/"):
            assert place in script
            script = script.replace(place, place.replace("/usr/", "/").replace("/", "$MACHINE/", 1))
        self.add_command("my clone/run", script)

    def add_command(self, path, body):
        file = self.folder / path
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(f"#!{shutil.which('bash')}\n{body}\n")
        file.chmod(0o755)
        return file

    def add_python(self, path, minor, has_venv=True):
        return self.add_command(path, f"minor={minor} has_venv={'yes' * has_venv}{PYTHON}")

    def add_sudo(self):
        self.add_command("bin/sudo", SUDO)

    def remove_apt(self):
        (self.folder / "bin/apt-get").unlink()

    def run(self, *arguments, **environment):
        return subprocess.run(
            [self.clone / "run", *arguments],
            env=self.environment | environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=60,
        )

    def refusal(self, *arguments, **environment):
        done = self.run(*arguments, **environment)
        assert (done.returncode, done.stdout, self.installed()) == (2, "", []), done.stderr
        return done.stderr

    def installed(self):
        record = self.folder / "installed"
        return record.read_text().splitlines() if record.exists() else []


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


@pytest.fixture
def debian_12(machine):
    machine.add_python("bin/python3", 11)
    return machine


def test_a_bare_machine_gets_python_then_polytrace_then_mininet_and_only_once(machine):
    for _ in range(2):
        done = machine.run("demo")
        assert done.stdout == "polytrace demo as 0\n", done.stderr
        machine.add_command("bin/dpkg-query", 'printf "installed %s\\n" "$@"')
    python, venv, pip, live = machine.installed()
    assert (python, pip) == ("apt python3 python3-venv", "pip")
    assert venv == f"venv {machine.folder}/bin/python3"
    assert live.startswith("apt mininet openvswitch-switch")


@pytest.mark.parametrize("user_id", ["0", "1000"])
@pytest.mark.parametrize("command", ["demo", "attach", "simulate", "doctor", "setup", "test"])
def test_an_old_python_is_refused_with_the_way_to_a_new_one(machine, command, user_id):
    machine.add_python("bin/python3", 8)
    machine.add_sudo()
    said = machine.refusal(command, USER_ID=user_id)
    assert "needs Python 3.10" in said and "has Python 3.8.2" in said
    assert "Miniforge3" in said


def test_an_old_python_is_not_installed_from_apt(machine):
    assert "apt offers only Python 3.9" in machine.refusal("demo", PYTHON_IN_APT="3.9.2")


def test_no_python_and_no_apt(machine):
    machine.remove_apt()
    assert "none that can make a virtual environment was found" in machine.refusal("simulate")


@pytest.mark.parametrize(
    "place",
    [
        "bin/python3.12",
        "student/.local/share/uv/python/cpython-3.12.9-linux-x86_64-gnu/bin/python3",
        "student/.pyenv/versions/3.12.9/bin/python3",
        "student/miniforge3/bin/python3",
    ],
)
def test_a_python_of_the_users_own_is_found_under_sudo(machine, place):
    machine.add_python("bin/python3", 8)
    machine.add_python("bin/python3.13", 13, has_venv=False)
    machine.add_python("student/.pyenv/versions/3.1.5/bin/python3", 1)
    python = machine.add_python(place, 12)
    assert machine.run("simulate", SUDO_UID="1000").returncode == 0
    assert machine.installed() == [f"venv {python}", "pip"]


def test_an_environment_that_the_user_made_is_used(machine):
    machine.add_python("bin/python3", 8)
    machine.add_python("my clone/.venv/bin/python", 12)
    shutil.copy(machine.folder / "polytrace", machine.clone / ".venv/bin")
    assert machine.run("simulate").returncode == 0
    assert machine.installed() == ["pip"]


def test_an_environment_with_an_old_python_is_refused(debian_12):
    debian_12.add_python("my clone/.venv/bin/python", 8)
    assert "Remove that folder" in debian_12.refusal("demo")


def test_an_environment_whose_python_is_gone_is_refused(debian_12):
    (debian_12.clone / ".venv/bin").mkdir(parents=True)
    (debian_12.clone / ".venv/bin/python").symlink_to("python3.10")
    assert "Remove that folder" in debian_12.refusal("demo")


@pytest.mark.parametrize("command", ["simulate", "demo --simulate", "attach --help", "doctor"])
def test_other_commands_run_off_linux(debian_12, command):
    debian_12.remove_apt()
    done = debian_12.run(*command.split(), KERNEL="Darwin", USER_ID="501")
    assert done.stdout == f"polytrace {command} as 501\n"


def test_a_live_command_gets_root_through_sudo(debian_12):
    debian_12.add_sudo()
    assert debian_12.run("shell", USER_ID="1000").stdout == "polytrace shell as 0\n"
    assert debian_12.installed()[-1].startswith("apt mininet")


def test_mininet_is_not_installed_when_pip_fails(debian_12):
    assert debian_12.run("demo", PIP_FAILS="yes").returncode == 2
    assert debian_12.installed() == [f"venv {debian_12.folder}/bin/python3"]
