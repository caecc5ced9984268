"""What MkDocs does to the pages as it builds them."""

import html
import importlib
import inspect
import re

from latex2mathml.converter import convert

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
REFERENCE = re.compile(r"^<!-- reference: (\S+) -->$", re.MULTILINE)

_TIME_DATA = "window unit n_events n_trials total_exposure cells"
# The members that a release promises to keep: by class, and for all methods of a package.
PUBLIC_MEMBERS = {
    "Events": f"from_trials from_frame times bin {_TIME_DATA}",
    "Counts": f"values edges exposure {_TIME_DATA}",
    "Points": "to_frame area ndim unit n_events total_exposure cells",
    "Fit": "rate band expected_count draws predict derivative summary idata plot save from_draws",
    "Method": "fit",
    "Check": "ok problems plot",
    "Stream": "update add_count skip rate band forecast surprise save",
    "PointProcess": "log_rate observe",
    "Smoothness": "log_weights",
    "HiddenPath": "state",
    "bayespp.models": "build prior_predictive",
    "bayespp.filters": "stream learn posterior predictive solve build prior_predictive",
}


def on_page_markdown(markdown, **_):
    """List a package's exported names, so that none is missing from the reference."""

    def entries(package):
        for name in package.__all__:
            value = getattr(package, name)
            listed = PUBLIC_MEMBERS.get(name) or PUBLIC_MEMBERS.get(package.__name__, "")
            members = [member for member in listed.split() if hasattr(value, member)]
            if not inspect.ismodule(value):
                options = f"{{members: {members}, inherited_members: {members}}}"
                yield f"::: {package.__name__}.{name}\n    options: {options}\n"

    return REFERENCE.sub(lambda at: "\n".join(entries(importlib.import_module(at[1]))), markdown)


def on_page_content(page_html, **_):
    """Turn formulas into MathML, so that the pages need no script and no network."""

    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return FORMULA.sub(typeset, page_html)
