"""Finds what a Mininet script would do to its network in the lines that polytrace does not run.

Those are the lines under `if __name__ == "__main__"`, which often run `mn -c` or overwrite
results, and all that follows `Mininet(...)`.
"""

import ast

from polytrace.topologies.labs import FROM_RUNNING_LAB

_CHANGES = ("addSwitch", "addLink", "delSwitch", "delLink", "delLinkBetween")


def other_arguments(tree: ast.Module, topo_class: str, file_name: str) -> list[str]:
    """For a class that was built with its defaults: the first call that gives it arguments."""
    for call in _calls(tree):
        if ast.unparse(call.func) == topo_class and (call.args or call.keywords):
            given = [ast.unparse(argument) for argument in (*call.args, *call.keywords)]
            values = [*call.args, *(keyword.value for keyword in call.keywords)]
            is_plain = all(isinstance(value, ast.Constant) for value in values)
            words = ",".join(given).replace("'", "") if is_plain else "4,k=2"
            return [
                f"line {call.lineno}: {ast.unparse(call):.100} was not run, and the class's "
                f"defaults were used; give arguments as in {file_name}:{topo_class},{words}"
            ]
    return []


def later_additions(tree: ast.Module) -> list[str]:
    """The first call that changes the switches or links of a `Mininet(...)`."""
    networks = {
        ast.unparse(target)
        for node in ast.walk(tree)
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Call)
        if ast.unparse(node.value.func).endswith("Mininet")
        for target in node.targets
    }
    for call in _calls(tree):
        owner, _, method = ast.unparse(call.func).rpartition(".")
        if owner in networks and method in _CHANGES:
            return [
                f"line {call.lineno}: {owner}.{method} was not run, since only the Topo is read; "
                f"for the whole network, {FROM_RUNNING_LAB}"
            ]
    return []


def _calls(tree: ast.Module) -> list[ast.Call]:
    calls = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return sorted(calls, key=lambda call: call.lineno)
