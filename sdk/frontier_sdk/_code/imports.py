"""The imports in a module's source, and how surely each one will run."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from frontier_sdk._code.effects import Function, is_main_guard

_CATCH_IMPORT_ERRORS = {"ImportError", "ModuleNotFoundError", "Exception", "BaseException"}


@dataclass(frozen=True, slots=True)
class Imported:
    module: str = ""
    """With its leading dots, if it is relative."""
    names: tuple[str, ...] | None = None
    """What is taken from it; None for the module as a whole."""
    in_function: bool = False
    conditional: bool = False
    optional: bool = False
    """The code goes on without it."""


def imports_in(tree: ast.Module) -> Iterator[Imported]:
    return _walk(tree.body, Imported())


def _walk(nodes: Iterable[ast.AST], context: Imported) -> Iterator[Imported]:
    for node in nodes:
        match node:
            case ast.Import():
                yield from (replace(context, module=alias.name) for alias in node.names)
            case ast.ImportFrom():
                names = tuple(alias.name for alias in node.names)
                module = "." * node.level + (node.module or "")
                yield replace(context, module=module, names=None if "*" in names else names)
            case ast.Call(args=[ast.Constant(str(module)), *_]) if _imports_by_name(node.func):
                yield replace(context, module=module)
            case ast.If() if is_main_guard(node) or _last_name(node.test) == "TYPE_CHECKING":
                yield from _walk(node.orelse, context)
            case ast.Try() if any(map(_forgives_import_errors, node.handlers)):
                yield from _walk([*node.body, *node.handlers, *node.orelse], _optional(context))
                yield from _walk(node.finalbody, context)
            case ast.With() if any(_suppresses(item.context_expr) for item in node.items):
                yield from _walk(node.body, _optional(context))
            case _:
                inner = context
                if isinstance(node, Function | ast.Lambda):
                    inner = replace(context, in_function=True)
                elif isinstance(node, ast.If | ast.Match):
                    inner = replace(context, conditional=True)
                yield from _walk(ast.iter_child_nodes(node), inner)


def _optional(context: Imported) -> Imported:
    return replace(context, optional=True)


def _last_name(node: ast.AST) -> str:
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name
    return ""


def _imports_by_name(function: ast.expr) -> bool:
    return _last_name(function) in {"import_module", "__import__"}


def _names_import_errors(node: ast.AST) -> bool:
    return any(_last_name(part) in _CATCH_IMPORT_ERRORS for part in ast.walk(node))


def _forgives_import_errors(handler: ast.ExceptHandler) -> bool:
    catches = handler.type is None or _names_import_errors(handler.type)
    return catches and not isinstance(handler.body[-1], ast.Raise)


def _suppresses(manager: ast.expr) -> bool:
    is_suppress = isinstance(manager, ast.Call) and _last_name(manager.func) == "suppress"
    return is_suppress and _names_import_errors(manager)
