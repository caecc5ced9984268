"""What MkDocs does to the pages as it builds them."""

import html
import importlib
import inspect
import re

from latex2mathml.converter import convert

from bayespp import _public

FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
REFERENCE = re.compile(r"^<!-- reference: (\S+) -->$", re.MULTILINE)


def on_page_markdown(markdown, **_):
    """List a package's exported names, so that none is missing from the reference."""

    def entries(package):
        for name in package.__all__:
            value = getattr(package, name)
            members = _public.members(value) if inspect.isclass(value) else []
            if not inspect.ismodule(value):
                options = f"{{members: {members}, inherited_members: {members}}}"
                yield f"::: {package.__name__}.{name}\n    options: {options}\n"

    return REFERENCE.sub(lambda at: "\n".join(entries(importlib.import_module(at[1]))), markdown)


def on_page_content(page_html, **_):
    """Turn formulas into MathML, so that the pages need no script and no network."""

    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return FORMULA.sub(typeset, page_html)
