#!/usr/bin/env bash
# Makes a Debian or Ubuntu guest ready for the demo. Running it again changes nothing.
set -euo pipefail

# Shared folders are slow and may refuse symbolic links, and the host may have its own .venv.
venv=/opt/polytrace
echo "POLYTRACE_VENV=$venv" >/etc/default/polytrace

# Vagrant starts this through sudo, but what it installs is the system's and not that user's.
env -u SUDO_UID -u SUDO_GID bash /vagrant/run setup

# Some shared folders keep root as a file's owner, and the host's user could not replace or remove
# such files. So pip's leftover goes, and Python keeps its bytecode out of the clone.
rm -rf /vagrant/polytrace.egg-info
rm -f /usr/local/bin/polytrace
cat >/usr/local/bin/polytrace <<LAUNCHER
#!/bin/sh
PYTHONPYCACHEPREFIX=\$HOME/.cache/polytrace/bytecode exec $venv/bin/polytrace "\$@"
LAUNCHER
chmod 755 /usr/local/bin/polytrace

# Results go under the working directory, so starting in the shared folder puts them on the host.
cat >/etc/profile.d/polytrace.sh <<'PROFILE'
if [ "$PWD" = "$HOME" ] && [ -d /vagrant ]; then cd /vagrant; fi
PROFILE

polytrace doctor
