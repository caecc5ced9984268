"""Taking a formula apart, and deciding whether it is safe to evaluate. Nothing here evaluates."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bayespp._checks import check_size

TRANSFORMS = frozenset({
    "C", "factor", "I", "Q", "Treatment", "Sum", "Helmert", "Diff", "Poly", "bs", "ns", "cr", "cs",
    "cc", "poly", "center", "scale", "standardize",
})  # fmt: skip
FUNCTIONS = frozenset({
    "abs", "sqrt", "square", "exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "sin", "cos",
    "tan", "arctan", "tanh", "sign", "floor", "ceil", "minimum", "maximum", "clip", "where",
    "power", "cbrt", "arcsinh",
})  # fmt: skip
_MEMBERS = {
    "np": FUNCTIONS | {"pi", "e"},
    "contr": frozenset({"treatment", "sum", "helmert", "diff", "poly", "SAS"}),
}
_PLAIN_NODES = (
    ast.Expression, ast.Load, ast.List, ast.Tuple, ast.UnaryOp, ast.unaryop, ast.Compare,
    ast.cmpop, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd,
    ast.BitOr,
)  # fmt: skip
_SIZES = ("df", "degree")
_MAX_DEGREES = 500
_TOKEN = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'|.""", re.DOTALL)


class OwnFormula(str):
    """A formula that the user gave in this program. A file can only ever hold a plain string."""

    __slots__ = ()


class LoadedFormula(str):
    """A formula from a file, which does not become the user's own by being passed on."""

    __slots__ = ()


@dataclass(frozen=True)
class FormulaParts:
    response: str
    fixed: str  # for formulaic
    offsets: tuple[str, ...]
    groups: tuple[tuple[str, ...], ...]  # the columns whose combinations make each grouping


def _split(text: str, separators: str) -> list[str]:
    """Cut before each separator that is outside brackets and quotes."""
    pieces, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if depth == 0 and token in separators:
            pieces.append("")
        pieces[-1] += token
    return pieces


def split_formula(formula: Any) -> FormulaParts:
    """Separate what formulaic does not read: ``offset(...)`` and ``(1 | group)``."""
    sides = _split(formula, "~") if isinstance(formula, str) else []
    if len(sides) != 2 or not sides[0].strip() or not sides[1][1:].strip():
        raise ValueError(
            f"formula={formula!r} must be text with the counts on the left of one '~' and the "
            "covariates on its right, such as 'deaths ~ factor(age) + smoke'."
        )
    fixed, offsets, groups = "1", [], []
    for piece in _split("+" + sides[1][1:], "+-")[1:]:
        sign, term = piece[0], piece[1:].strip()
        whole_call = re.fullmatch(r"(offset\s*)?\((.*)\)", term, re.DOTALL)
        if whole_call and len(_split(term, ":*/")) == 1 and sign == "+":
            if whole_call[1]:
                offsets.append(whole_call[2].strip())
                continue
            if len(halves := _split(whole_call[2], "|")) > 1:
                groups += _read_groups(term, halves)
                continue
        fixed += f" {sign} {term}" if term or fixed != "1" else ""
    return FormulaParts(sides[0].strip(), fixed, tuple(offsets), tuple(dict.fromkeys(groups)))


def _read_groups(term: str, halves: list[str]) -> list[tuple[str, ...]]:
    if len(halves) != 2 or halves[0].strip() != "1":
        raise ValueError(f"{term} is not a group intercept. Only (1 | group) terms are supported.")
    groups: list[tuple[str, ...]] = []
    for nested in _split("/" + halves[1][1:], "/")[1:]:
        names = [name[1:].strip() for name in _split(":" + nested[1:], ":")[1:]]
        names = [re.sub(r"^(?:factor|C)\((.*)\)$", r"\1", name).strip("`") for name in names]
        groups.append((*(groups[-1] if groups else ()), *names))
    return groups


def expand_dot(fixed: str, others: list[str]) -> str:
    """Write out ``.`` as the sum of the columns that the formula uses in no other way."""
    names = " + ".join(name if name.isidentifier() else f"`{name}`" for name in others)
    pieces = _split(fixed, "+-")
    return "".join(f"{p[0]} ({names}) " if p[1:].strip() == "." else p for p in pieces)


def _parse(expression: str) -> tuple[ast.Expression, dict[str, str]]:
    """The tree that formulaic would evaluate, and the columns behind its stand-in names."""
    from formulaic.utils.code import sanitize_variable_names

    aliases: dict[str, str] = {}
    try:
        return ast.parse(sanitize_variable_names(expression, {}, aliases), mode="eval"), aliases
    except (SyntaxError, IndexError):
        raise ValueError(
            f"{expression!r} in the formula cannot be read. Put a column name that has spaces or "
            "signs between backticks."
        ) from None


def _check_degrees(expression: str, sizes: list[ast.expr]) -> None:
    for size in sizes:
        if isinstance(size, ast.Constant) and isinstance(size.value, int | float):
            check_size(size.value, f"columns for {expression}", "Ask for fewer.", _MAX_DEGREES)


def columns_in(expression: str) -> Iterator[str]:
    """The names that an expression takes from the table."""
    tree, aliases = _parse(expression)
    nodes = list(ast.walk(tree))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    bound = {node.arg for node in nodes if isinstance(node, ast.arg)}
    bound |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    for node in nodes:
        match node:
            case ast.BitXor():
                raise ValueError(f"In {expression!r}, '^' is not a power. Write '**'.")
            case ast.Call(ast.Name("poly" | "bs" | "ns" | "cr" | "cs" | "cc"), given, named):
                _check_degrees(
                    expression, [*given[1:2], *(k.value for k in named if k.arg in _SIZES)]
                )
            case ast.Call(ast.Name("Q"), [ast.Constant(str(name))]):
                yield name
            case ast.Name(name) if node not in called and name not in bound:
                yield aliases.get(name, name)


def _is_listed(node: ast.AST) -> bool:
    match node:
        case ast.Call(ast.Name(name)):
            return name in TRANSFORMS | FUNCTIONS
        case ast.Call(function):
            return isinstance(function, ast.Attribute)
        case ast.Attribute(ast.Name(owner), member):
            return member in _MEMBERS.get(owner, ())
        case ast.Name(name) | ast.keyword(str(name)):
            return not name.startswith("__") and (isinstance(node, ast.Name) or name[0] != "_")
        case ast.Constant(str(text)):
            # formulaic pastes the text of a call into other code, where these could end a string.
            return text.isprintable() and not set(text) & set("\"'`\\")
        case ast.Constant(value):
            return value is None or isinstance(value, int | float)
        case ast.BinOp(ast.Constant(), ast.Pow(), ast.Constant(int() | float() as power)):
            return power <= 308
        case ast.BinOp(ast.Constant(), ast.Pow(), ast.UnaryOp(ast.USub(), ast.Constant())):
            return True
        case ast.BinOp(left, operator, right):
            inner = [part for side in (left, right) for part in ast.walk(side)]
            if isinstance(operator, ast.Pow):  # a tower of constants would never finish
                return any(isinstance(part, ast.Name) for part in inner)
            return not isinstance(left, ast.List | ast.Tuple)
    return isinstance(node, _PLAIN_NODES)


def check_listed(expression: str) -> None:
    """Refuse an expression from a file unless all of it is arithmetic and listed transforms."""
    for node in ast.walk(_parse(expression)[0]):
        if not _is_listed(node):
            raise ValueError(
                f"This formula was loaded from a file, and {expression!r} is not made of the "
                "listed transforms alone, so it is not evaluated. The fitted rows still have "
                "their rate, band and plot. For new rows, write the formula out and fit again."
            )
