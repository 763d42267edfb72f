"""Reading a constraint such as "a + b + c == 100" as linear forms of the targets. The text is never evaluated."""

import ast
import re
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from superlevel.errors import InputError, nearest
from superlevel.support.arrays import Array
from superlevel.tables.names import find

_EXAMPLE = 'Write linear constraints such as "a + b + c == 100" or "low <= high"'
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A name in backticks, a number, or a plain name.
_WORD = re.compile(rf"`([^`]*)`|({_NUMBER})(?![\w.])|([\w.]+)")


@dataclass
class LinearForm:
    """`factors` @ [y, 1] is 0 if `is_equality`, and else at least 0.

    `named` holds the positions of the targets in the order in which `text` names them.
    """

    text: str
    factors: Array
    is_equality: bool
    named: list[int]


def constraint_texts(constraints: Any) -> list[str]:
    """The `constraints` argument as a list."""
    texts = [constraints] if isinstance(constraints, str) else [] if constraints is None else constraints
    if not isinstance(texts, list | tuple) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"constraints must be a list of texts, not {constraints!r}. {_EXAMPLE}.")
    return list(texts)


def parse_constraints(texts: list[str], names: list[str]) -> list[LinearForm]:
    """A chain such as "low <= middle <= high" gives one form for each comparison."""
    return [form for text in texts for form in _parse(text, names)]


def with_suffix(text: str, names: list[str], suffix: str) -> str:
    """The constraint, with `suffix` after each of these `names`."""

    def renamed(word: re.Match[str]) -> str:
        name = None if word[2] is not None else find(word[3] or word[1], names)
        return word[0] if name is None else f"`{name}{suffix}`"

    return _WORD.sub(renamed, text)


def _parse(text: str, names: list[str]) -> list[LinearForm]:
    named: list[int] = []

    def in_python(word: re.Match[str]) -> str:
        if word[2] is not None:
            return repr(float(word[2]))
        named.append(_position(word[3] or word[1], names, text))
        return f" y{named[-1]} "

    source = re.sub(r"(?<![<>=!])=(?!=)", "==", _WORD.sub(in_python, text))
    try:
        comparison = ast.parse(source.strip(), mode="eval").body
        if not isinstance(comparison, ast.Compare):
            raise ValueError("it has no ==, <= or >=")
        sides = [_factors(side, len(names)) for side in (comparison.left, *comparison.comparators)]
        pairs = zip(comparison.ops, pairwise(sides), strict=True)
        return [_form(text, operator, right - left, named) for operator, (left, right) in pairs]
    except (SyntaxError, RecursionError, MemoryError):
        raise InputError(f"The constraint {text!r} can't be read. {_EXAMPLE}.") from None
    except ValueError as error:
        raise InputError(f"The constraint {text!r} can't be used: {error}. {_EXAMPLE}.") from None


def _position(word: str, names: list[str], text: str) -> int:
    name = find(word, names)
    if name is None:
        raise InputError(
            f"The constraint {text!r} names {word!r}, which is not a numeric target. The nearest is "
            f"{nearest(word, names)!r}. Put a name with spaces or signs in backticks, and write 2 * a for a multiple."
        )
    return names.index(name)


def _form(text: str, operator: ast.cmpop, right_less_left: Array, named: list[int]) -> LinearForm:
    if not isinstance(operator, ast.Eq | ast.LtE | ast.GtE):
        raise ValueError("a region includes its edge, so only ==, <= and >= are allowed")
    if not np.isfinite(right_less_left).all():
        raise ValueError("a number in it is not finite")
    if not right_less_left[:-1].any():
        raise ValueError("it says nothing about a target")
    factors = -right_less_left if isinstance(operator, ast.GtE) else right_less_left
    return LinearForm(text, factors, isinstance(operator, ast.Eq), [j for j in named if factors[j]])


def _factors(node: ast.expr, n_targets: int) -> Array:
    """(d + 1,): the factor of each target, and then the constant."""
    total = np.zeros(n_targets + 1)
    # A long sum nests to the left. A loop follows it, since recursion would overflow on hundreds of shares.
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        total += (1 if isinstance(node.op, ast.Add) else -1) * _factors(node.right, n_targets)
        node = node.left
    if isinstance(node, ast.Name):
        total[int(node.id[1:])] += 1
    elif isinstance(node, ast.Constant) and isinstance(node.value, float):
        total[-1] += node.value
    elif isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.UAdd | ast.USub):
        total += (1 if isinstance(node.op, ast.UAdd) else -1) * _factors(node.operand, n_targets)
    elif isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div):
        total += _product(_factors(node.left, n_targets), node.op, _factors(node.right, n_targets))
    else:
        raise ValueError("it is not linear")
    return total


def _product(left: Array, operator: ast.operator, right: Array) -> Array:
    if isinstance(operator, ast.Mult) and not left[:-1].any():
        return left[-1] * right
    if right[:-1].any():
        raise ValueError("it is not linear")
    if isinstance(operator, ast.Mult):
        return left * right[-1]
    if not right[-1]:
        raise ValueError("it divides by 0")
    return left / right[-1]


def written(factors: Array, names: list[str]) -> str:
    """(d + 1,) factors as a sum that `parse_constraints` reads. The positive terms come first."""
    words = [name if name.isidentifier() else f"`{name}`" for name in names]
    text = ""
    for j in sorted(np.flatnonzero(factors), key=lambda j: factors[j] < 0):
        size = f"{abs(factors[j]):.12g}"
        term = size if j == len(names) else words[j] if size == "1" else f"{size} * {words[j]}"
        text += f" {'+' if factors[j] > 0 else '-'} {term}"
    return text.removeprefix(" + ").strip() or "0"
