"""Maps each code folder to a subpackage, so that no name but `polytrace` is installed."""

from setuptools import find_packages, setup

FOLDERS = [
    "algebra",
    "support",
    "switch_agents",
    "controller",
    "collector",
    "topologies",
    "viewer",
    "testbed",
    "experiments",
]
PACKAGE_DIR = {"polytrace": "polytrace"} | {f"polytrace.{name}": name for name in FOLDERS}

setup(
    package_dir=PACKAGE_DIR,
    packages=[
        name
        for package, folder in PACKAGE_DIR.items()
        for name in [package, *(f"{package}.{inner}" for inner in find_packages(folder))]
    ],
    package_data={
        "": ["py.typed", "*.c", "*.h", "*.lua", "*.html", "*.css", "*.js", "*.toml"],
        "polytrace.switch_agents.p4": ["**/*.p4"],
    },
    include_package_data=False,
)
