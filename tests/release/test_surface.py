"""What programs may rely on. A line of surface.txt may be added, and never changed or removed."""

import dataclasses
import inspect
import re
import tomllib
from pathlib import Path
from typing import get_args

import typer
from pydantic import BaseModel

import priceopt
from priceopt.settings import Settings
from priceopt.solver import FrontierPoint, Start, Status
from priceopt.storage import sftp
from priceopt_flows import environment
from priceopt_flows.cli import app
from priceopt_flows.runs.forms import RuleOverrides
from priceopt_flows.weekly import approve, price_week

PROJECT = Path(__file__).parents[2]


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        default = "" if each.default is each.empty or isinstance(each.default, BaseModel) else f" = {each.default!r}"
        yield f"{name} {'keyword' if each.kind is each.KEYWORD_ONLY else place} {each.name}{default}"


def python():
    for name in priceopt.__all__:
        yield f"python {name}"
    for function in (
        priceopt.Problem,
        priceopt.Limit,
        priceopt.solve,
        priceopt.frontier,
        priceopt.LocalLimits,
        priceopt.plan_week,
        priceopt.compare,
    ):
        yield from parameters(f"python {function.__name__}", function)
    for result in (priceopt.Solution, Start, FrontierPoint):
        yield from (f"python {result.__name__}.{field.name}" for field in dataclasses.fields(result))
    yield from (f"python WeekPlan.{name}" for name in vars(priceopt.WeekPlan) if not name.startswith("_"))
    yield from (f"python status {status}" for status in Status)


def commands(group=None, prefix="command"):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        for parameter in command.params:
            yield f"{prefix} {name} {parameter.opts[0]}{' required' if parameter.required else ''}"


def settings(model=Settings, prefix="setting "):
    for name, field in model.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        tables = [kind for kind in kinds if inspect.isclass(kind) and issubclass(kind, BaseModel)]
        if tables:
            yield from settings(tables[0], f"{prefix}{name}{'' if tables[0] is field.annotation else '.NAME'}.")
        else:
            yield f"{prefix}{name}"


def operations():
    for flow in (price_week, approve):
        yield from parameters(f"flow {flow.name}", flow.fn)
    yield from settings(RuleOverrides, "flow price-week rules.")
    yield from (f"variable PRICEOPT_SFTP_{name}" for name in re.findall(r'variable\("(\w+)"', inspect.getsource(sftp)))
    yield from (f"variable {value}" for value in vars(environment).values() if str(value).startswith("PRICEOPT_"))


def surface():
    return [*python(), *commands(), *settings(), *operations()]


def test_the_public_surface_is_the_pinned_one():
    assert sorted(surface()) == sorted((Path(__file__).parent / "surface.txt").read_text().splitlines())


def test_a_wheel_holds_every_package_and_data_file():
    setup = tomllib.loads((PROJECT / "pyproject.toml").read_text())["tool"]["setuptools"]
    for package, folder in setup["package-dir"].items():
        for path in (PROJECT / folder).rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                assert ".".join([package, *path.relative_to(PROJECT / folder).parent.parts]) in setup["packages"]
                assert any(path.match(pattern) for pattern in ["*.py", *setup["package-data"]["*"]]), path
