"""A call that a release took is taken by every later one. Never edit a release's JSON file.

Run this file to write the JSON file of a new release.
"""

import argparse
import functools
import inspect
import json
from pathlib import Path

import pytest

import bayespp as bp
from bayespp import _public
from bayespp.cli._parser import build_parser

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]
# Left out, these are now chosen from the data. Given, they mean what they meant.
NOW_CHOSEN = {"models.Wavelet(wavelet)", "models.Wavelet(prior)"}


def find(name):
    return functools.reduce(getattr, name.split("."), bp)


def describe(value):
    """Each parameter as its name, its kind, whether it has a default, and that if it is plain."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Warning)):
        return []
    return [
        [p.name, p.kind.name, p.default is not p.empty]
        + ([p.default] if isinstance(p.default, bool | int | float | str) else [])
        for p in inspect.signature(value).parameters.values()
    ]


def flags():
    parser = build_parser()
    (commands,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return sorted(
        f"{name} {flag} {choice}".strip()
        for name, command in commands.choices.items()
        for action in command._actions
        for flag in action.option_strings
        for choice in action.choices or [""]
    )


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release["version"])
def test_every_released_call_is_still_taken(release):
    for name, then in release["signatures"].items():
        now = describe(find(name))
        if then is None:  # a class that only the library makes
            continue
        names = [parameter[0] for parameter in now]
        for place, (argument, kind, optional, *default) in enumerate(then):
            where = f"{name}({argument})"
            assert argument in names, where
            _, kind_now, optional_now, *default_now = now[names.index(argument)]
            assert kind_now in (kind, "POSITIONAL_OR_KEYWORD"), where
            assert kind != "POSITIONAL_OR_KEYWORD" or names.index(argument) == place, where
            assert optional_now >= optional, where
            assert where in NOW_CHOSEN or default_now[: len(default)] == default, where
        released = [parameter[0] for parameter in then]
        assert all(p[2] or p[0] in released or p[1].startswith("VAR") for p in now), name


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release["version"])
def test_every_released_flag_is_still_taken(release):
    assert set(release["flags"]) <= set(flags())


def public_names(package, prefix=""):
    for name in package.__all__:
        value = getattr(package, name)
        if inspect.ismodule(value):
            yield from public_names(value, f"{name}.")
            continue
        yield prefix + name
        if inspect.isclass(value):
            yield from (f"{prefix}{name}.{member}" for member in _public.members(value))


if __name__ == "__main__":
    made_by_library = {"Check", "Fit", "Method", "Stream", "HawkesStream", "WaveletFit"}
    made_by_library |= {"HiddenPath", "TestResult"}
    rows = ",\n".join(
        f"{json.dumps(name)}: "
        + json.dumps(None if name.split(".")[-1] in made_by_library else describe(find(name)))
        for name in public_names(bp)
    )
    head = f'"version": "{bp.__version__}",\n"flags": {json.dumps(flags())}'
    with open(Path(__file__).with_name(f"{bp.__version__}.json"), "x") as file:
        file.write(f'{{{head},\n"signatures": {{\n{rows}\n}}}}\n')
