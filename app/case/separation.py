"""A formula as a sum of products a(t) b(x), whose shapes b need to be sampled only once."""

import ast
import dataclasses

from app.case.formula import Formula

_MOST_PRODUCTS = 32
_ONE = ast.Constant(1.0)

type _Products = list[tuple[ast.expr, ast.expr]]


class _NotSeparable(Exception):
    pass


def separate(formula: Formula) -> list[tuple[Formula, Formula]] | None:
    """The pairs (a, b), or None for a formula such as sin(x − t)."""
    try:
        products = _products(formula.tree, _of_each_part(formula.tree))
    except (_NotSeparable, RecursionError):
        return None

    def part(tree: ast.expr) -> Formula:
        return dataclasses.replace(formula, variables=_variables(tree), tree=tree)

    return [(part(timing), part(shape)) for timing, shape in products]


def _variables(node: ast.expr) -> frozenset[str]:
    return frozenset(n.id for n in ast.walk(node) if isinstance(n, ast.Name)) & set("xyzt")


def _of_each_part(tree: ast.expr) -> dict[ast.AST, frozenset[str]]:
    """The variables of every part, in one pass from the leaves up."""
    found: dict[ast.AST, frozenset[str]] = {}
    for node in reversed(list(ast.walk(tree))):
        own = _variables(node) if isinstance(node, ast.Name) else frozenset[str]()
        found[node] = own.union(*(found[child] for child in ast.iter_child_nodes(node)))
    return found


def _products(node: ast.expr, variables: dict[ast.AST, frozenset[str]]) -> _Products:
    used = variables[node.operand if isinstance(node, ast.UnaryOp) else node]
    if "t" not in used:
        return [(_ONE, node)]
    if used == {"t"}:
        return [(node, _ONE)]
    found: _Products
    match node:
        case ast.UnaryOp():
            found = [(ast.UnaryOp(node.op, a), b) for a, b in _products(node.operand, variables)]
        case ast.BinOp(op=ast.Add()):
            found = _products(node.left, variables) + _products(node.right, variables)
        case ast.BinOp(op=ast.Sub()):
            negated = ast.UnaryOp(ast.USub(), node.right)
            found = _products(node.left, variables) + _products(negated, variables)
        case ast.BinOp(op=ast.Mult() | ast.Div()):
            left, right = _products(node.left, variables), _products(node.right, variables)
            if isinstance(node.op, ast.Div) and len(right) > 1:
                raise _NotSeparable
            op = node.op
            found = [(ast.BinOp(a, op, c), ast.BinOp(b, op, d)) for a, b in left for c, d in right]
        case _:
            raise _NotSeparable
    if len(found) > _MOST_PRODUCTS:
        raise _NotSeparable
    return found
