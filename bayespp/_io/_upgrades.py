"""From the tags and fields of older files to today's. A row is never removed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

Fields = dict[str, Any]


@dataclass(frozen=True)
class Upgrade:
    """What has changed in one stored class.

    It is applied to files of every age, so an old field's name is never given a new meaning.
    """

    tag: str | None = None  # of the class that took its place
    renamed: Mapping[str, str] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    convert: Callable[[Fields], Fields] | None = None  # runs last, on decoded values


def _keep_own_times(fields: Fields) -> Fields:
    return {"_own_times": True} | fields


UPGRADES: dict[str, Upgrade] = {
    "estimators.WaveletCurve": Upgrade(renamed={"layout": "dyadic"}),
    "estimators.WaveletFit": Upgrade(convert=_keep_own_times),
    "result.Fit": Upgrade(convert=_keep_own_times),
}


def upgraded(tag: str, fields: Fields) -> tuple[str, Fields]:
    if (change := UPGRADES.get(tag)) is None:
        return tag, fields
    fields = {
        change.renamed.get(name, name): value
        for name, value in fields.items()
        if name not in change.dropped
    }
    if change.convert is not None:
        fields = change.convert(fields)
    return (tag, fields) if change.tag is None else upgraded(change.tag, fields)
