"""`polytrace doctor`: names what is missing for live runs, and the command that mends it."""

import argparse
import json

from polytrace.support.errors import PrerequisiteError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the checks as JSON")


def execute(arguments: argparse.Namespace) -> int:
    from polytrace.testbed.prerequisites import basic_checks, p4_checks, trial_checks

    checks = list(basic_checks())
    if not any(check.mend for check in checks):
        checks += trial_checks()
    ready = not any(check.mend and not check.optional for check in checks)
    for_p4 = list(p4_checks())
    if arguments.json:
        listed = {"checks": list(map(vars, checks)), "p4": list(map(vars, for_p4))}
        print(json.dumps({"ok": ready, **listed}))
    else:
        for check in (*checks, *for_p4):
            lacking = "optional" if check.optional else "MISSING"
            print(f"{lacking if check.mend else 'ok':<8} {check.subject:<19} {check.found}")
            if check.mend:
                print(f"{'':<8} {'mend:':<19} {check.mend}")
        if any(check.mend for check in for_p4):
            print("Only --agent p4 needs p4c, BMv2 and finsy.")
        not_ready = "Not ready for live runs: mend what is MISSING. `polytrace simulate` works now."
        print("Ready for live runs." if ready else not_ready)
    return 0 if ready else PrerequisiteError.exit_status
