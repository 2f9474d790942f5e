"""rinp drain"""

import sys
from typing import Annotated
from urllib.parse import quote

import typer

from rinp.cli.client import DEFAULT_URL, FAILED, AsJson, Client, Json, Url, fail, number, say, show_json
from rinp.cli.tables import table
from rinp.formats.text import counted
from rinp.model.errors import InputError

NO_PLAN = 3

_SOLVE_WAIT = 300
_KINDS = {"compute": "compute host"}


def command(
    target: Annotated[
        str | None,
        typer.Argument(metavar="[WHAT]", help="A compute host, a switch, or a link as A:B.", show_default=False),
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Put it back in service.")] = False,
    what_if: Annotated[bool, typer.Option("--what-if", help="Only say how the traffic would fare without it.")] = False,
    kind: Annotated[
        str | None, typer.Option(metavar="switch|compute", help="Which is meant, where two share a name.")
    ] = None,
    wait: Annotated[float, typer.Option(min=0, max=300, metavar="SECONDS", help="How long flows may take.")] = 30,
    url: Url = DEFAULT_URL,
    as_json: AsJson = False,
) -> None:
    """Move traffic off a link, switch or compute host, with no packet lost. Without WHAT, list what is drained.

    The exit status is 0 only if no flow is left on it.
    """
    client = Client(url)
    if what_if and (undo or kind):
        raise InputError("--what-if goes with neither --undo nor --kind")
    if not target:
        if undo or what_if or target is not None:
            raise InputError("name a compute host, a switch, or a link as A:B")
        (show_json if as_json else _list)(client.get("drains"))
        return
    path = f"drains/{quote(target, safe='', errors='replace')}"
    if what_if:
        plan = client.call("POST", "what-if", {"fail": [target]}, wait=_SOLVE_WAIT, routes=as_json)
        if plan["state"] != "done":
            fail(f"the what-if has no answer: {plan['note'] or 'it is still being solved'}")
        show_json(plan) if as_json else _forecast(target, plan)
        raise typer.Exit(0 if plan["status"] in ("optimal", "feasible") else NO_PLAN)
    if undo:
        client.call("DELETE", path, kind=kind)
        show_json(client.get("drains")) if as_json else say(f"{target} is in service")
        return
    drain = client.call("PUT", path, kind=kind, wait=wait)
    name = f"{_KINDS.get(drain['kind'], drain['kind'])} {drain['target']}"
    show_json(drain) if as_json else say(f"{name} is drained; {_state(drain)}")
    if drain["remaining"] and not drain["moving"]:
        why = "Those end there, have no other way, or keep a stateful function's host"
        print(f"{why}; `rinp flows --via` lists them.", file=sys.stderr)
    raise typer.Exit(0 if drain["clear"] else FAILED)


def _list(drains: Json) -> None:
    if drains["items"]:
        print(table(["DRAINED", "KIND", "STATE"], [[it["target"], it["kind"], _state(it)] for it in drains["items"]]))
    else:
        print("nothing is drained", file=sys.stderr)


def _state(drain: Json) -> str:
    if drain["moving"]:
        return "flows are still moving"
    if drain["remaining"]:
        return f"it still carries {counted(drain['remaining'], 'flow')}"
    if drain.get("bulk"):
        return f"it still carries connections of the bulk class {drain['bulk'][0]}"
    return "no flow uses it"


def _forecast(target: str, plan: Json) -> None:
    say(f"Without {target}, {counted(len(plan['affected']), 'flow')} would lose the present route.")
    if plan["delay"] is None:
        share = f" At most {plan['would_fit']:.0%} of it would." if plan["would_fit"] else ""
        anyway = "The flows and standing demands do not all fit, with it or without."
        verdict = anyway if plan["baseline_delay"] is None else f"The traffic would not all fit.{share}"
        say(verdict, *(plan["reason"] or "").splitlines())
        return
    before = "" if plan["baseline_delay"] is None else f" (it is {number(plan['baseline_delay'])} with it)"
    say(
        f"The traffic would fit. The best delay would be {number(plan['delay'])}{before}, "
        f"with the busiest link {plan['max_utilization']:.0%} full."
    )
