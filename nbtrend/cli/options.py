"""Flags for the keys of a plan, and what every command does around its work."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from nbtrend.exceptions import DataError
from nbtrend.protocol.keys import KEYS

if TYPE_CHECKING:
    from nbtrend.protocol.plan import Plan

Decorator = Callable[[Any], Any]


def number(text: str) -> float:
    """Read a number, or a fraction such as 1/3."""
    top, slash, bottom = text.partition("/")
    try:
        return float(top) / (float(bottom) if slash else 1)
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter(f"{text!r} is not a number such as 0.5 or 1/3.") from None


def time(text: str) -> float | str:
    """Read years as a number; leave a date or a duration as text."""
    try:
        return text if len(text) == 8 and text.isdigit() else float(text)
    except ValueError:
        return text


def _numbers(text: str) -> list[float]:
    return [number(part) for part in text.strip("[]").split(",")]


def _accrual(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


def _filter(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, list[str]] | None:
    found: dict[str, list[str]] = {}
    for column, equals, value in (pair.partition("=") for pair in pairs):
        if not equals:
            raise click.BadParameter("write it as COLUMN=VALUE.")
        found.setdefault(column, []).append(value)
    return found or None


_KINDS: dict[str, dict[str, Any]] = {
    "text": {},
    "label": {},
    "switch": {"is_flag": True},
    "whole": {"type": int},
    "number": {"type": number},
    "time": {"type": time},
    "numbers": {"type": _numbers, "metavar": "A,B,..."},
    "accrual": {"type": _accrual, "metavar": "TIME"},
    "filter": {"multiple": True, "callback": _filter, "metavar": "COLUMN=VALUE"},
}
_OTHER_FLAGS = {"dayfirst": ["--dayfirst/--monthfirst"], "planned_n": ["--planned-n", "--n"]}


def stack(*decorators: Decorator) -> Decorator:
    """Apply decorators as if written one above the other."""

    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
overwrite = click.option("--overwrite", is_flag=True, help="Replace output files that exist.")
files = stack(
    click.argument("subjects"),
    click.argument("events"),
    click.option("--cutoff", type=time, help="Date of the data; nothing later is used. Needed if an end is blank."),
    click.option("--report", metavar="FILE", help="Write an HTML report."),
    click.option("--excluded", metavar="FILE", help="Write the rows left out as CSV."),
    overwrite,
)


def plan_keys(*names: str) -> Decorator:
    """Add --plan, --json and a flag for each of these keys."""

    def option(name: str) -> Decorator:
        flags = _OTHER_FLAGS.get(name, ["--" + name.replace("_", "-")])
        return click.option(*flags, name, default=None, help=KEYS[name].help, **_KINDS[KEYS[name].kind])

    plan = click.option("--plan", metavar="FILE", help="A plan file. Flags may add to it, but not contradict it.")
    return stack(plan, as_json, *map(option, names))


def take_plan(arguments: dict[str, Any]) -> Plan:
    """Remove the plan file and its keys from a command's arguments, and return the plan."""
    from nbtrend.protocol.plan import Plan

    path, settings = arguments.pop("plan"), {name: arguments.pop(name) for name in KEYS if name in arguments}
    return Plan(**settings) if path is None else Plan.read(path, **settings)


def show(as_json: bool, data: Callable[[], Any], text: Callable[[], str]) -> None:
    """Print a result for a program or for a person."""
    from nbtrend.protocol.outcome import plain

    click.echo(json.dumps(plain(data()), indent=1, allow_nan=False) if as_json else text())


class Commands(click.Group):
    """Prints warnings in one line, and turns bad input into a message and exit status 2."""

    def invoke(self, ctx: click.Context) -> Any:
        """Run the chosen command."""
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: click.echo(f"Warning: {message}", err=True)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (DataError, OSError) as error:
                click.echo(f"Error: {error}", err=True)
                ctx.exit(2)
