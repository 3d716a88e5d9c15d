"""`polytrace plugin`: prints the path of the file for `mn --custom`."""

import argparse
import os
import site
import sysconfig
from importlib.resources import files
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.epilog = 'Use it as: sudo mn --custom "$(polytrace plugin)" --switch polytrace'


def execute(arguments: argparse.Namespace) -> int:
    plugin = Path(str(files("polytrace.testbed.mn") / "plugin.py")).resolve()
    # By the site-packages in its path the file finds this Python, in an editable install too.
    packages = Path(_site_packages()).resolve()
    is_installed = any(folder.name.endswith("-packages") for folder in plugin.parents)
    print(plugin if is_installed else packages / os.path.relpath(plugin, packages))
    return 0


def _site_packages() -> str:
    user_folder = Path(site.getusersitepackages())
    if site.ENABLE_USER_SITE and any(user_folder.glob("polytrace-*.dist-info")):
        return str(user_folder)
    return sysconfig.get_path("purelib")
