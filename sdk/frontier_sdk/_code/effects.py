"""What a piece of syntax does with its module's global names, found without running it."""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

Function = ast.FunctionDef | ast.AsyncFunctionDef
Definition = Function | ast.ClassDef
Import = ast.Import | ast.ImportFrom
_Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


@dataclass(slots=True)
class Effects:
    """A *path* is a global with the attributes taken from it, such as `os.environ.get`."""

    binds: set[str] = field(default_factory=set)
    reads: set[str] = field(default_factory=set)
    """Paths."""
    calls: set[str] = field(default_factory=set)
    """Paths."""
    commands: set[str] = field(default_factory=set)
    """Paths called for their effect: the result is dropped, or the call is a decorator."""
    stores: set[str] = field(default_factory=set)
    """Paths of which an item or an attribute is assigned or deleted."""
    arguments: set[tuple[str, int | str, str]] = field(default_factory=set)
    """Each global that is passed on: the called path, the position or keyword, and the global."""
    changed_parameters: set[str] = field(default_factory=set)
    aliases: set[tuple[str, str]] = field(default_factory=set)
    """Each name given a global or a part of it, as by `for row in GRID`, and that global."""

    @property
    def uses(self) -> set[str]:
        return roots(self.reads)


def root(path: str) -> str:
    return path.partition(".")[0]


def roots(paths: Iterable[str]) -> set[str]:
    return set(map(root, paths))


def effects_of(node: ast.AST) -> tuple[Effects, Effects]:
    """The effects of running `node`, and those of later calling the functions that it defines."""
    visitor = _Visitor()
    visitor.visit(node)
    return visitor.now, visitor.later


def bound_name(alias: ast.alias) -> str:
    return alias.asname or root(alias.name)


def local_names(function: Function | ast.Lambda) -> set[str]:
    body = function.body if isinstance(function.body, list) else [function.body]
    nodes = list(walk_scope(body))
    declared = {name for node in nodes if isinstance(node, ast.Global) for name in node.names}
    bound = {name for node in nodes for name in names_bound_by(node)}
    return (bound | _parameters(function)) - declared


def walk_scope(body: Iterable[ast.AST]) -> Iterator[ast.AST]:
    """The nodes of a body, without those of the scopes inside it."""
    for node in body:
        yield node
        if not isinstance(node, Definition | ast.Lambda | ast.comprehension):
            yield from walk_scope(ast.iter_child_nodes(node))


def names_bound_by(node: ast.AST) -> list[str]:
    match node:
        case ast.Name(ctx=ast.Store() | ast.Del()):
            return [node.id]
        case ast.alias():
            return [bound_name(node)]
        case ast.FunctionDef() | ast.AsyncFunctionDef() | ast.ClassDef():
            return [node.name]
        case ast.ExceptHandler() | ast.MatchAs() | ast.MatchStar() if node.name:
            return [node.name]
        case ast.MatchMapping(rest=str(name)):
            return [name]
    return []


def is_main_guard(node: ast.AST) -> bool:
    return isinstance(node, ast.If) and _asks_for_main(node.test)


def _asks_for_main(test: ast.expr) -> bool:
    if isinstance(test, ast.BoolOp) and isinstance(test.op, ast.And):
        return any(map(_asks_for_main, test.values))
    if not isinstance(test, ast.Compare) or not isinstance(test.ops[0], ast.Eq | ast.In):
        return False
    text = ast.unparse(test)
    return "__name__" in text and "'__main__'" in text


def _parameters(function: Function | ast.Lambda) -> set[str]:
    return {node.arg for node in ast.iter_child_nodes(function.args) if isinstance(node, ast.arg)}


def _path(node: ast.expr) -> str:
    """`a.b[0].c()` gives `a.b.c`; what does not start at a name gives nothing."""
    match node:
        case ast.Name():
            return node.id
        case ast.Attribute():
            return (base := _path(node.value)) and f"{base}.{node.attr}"
        case ast.Subscript(value=inner) | ast.Call(func=inner):
            return _path(inner)
    return ""


@dataclass(slots=True)
class _Scope:
    names: set[str]
    is_class: bool = False
    parameters: set[str] = field(default_factory=set)


class _Visitor(ast.NodeVisitor):
    def __init__(self) -> None:
        self.now = Effects()
        self.later = Effects()
        self._effects = self.now
        self._scopes: list[_Scope] = []
        self._local_aliases: set[tuple[str, str]] = set()

    def _is_global(self, path: str) -> bool:
        # The names of a class body are not visible from the scopes inside it.
        visible = [scope for scope in self._scopes[:-1] if not scope.is_class] + self._scopes[-1:]
        return bool(path) and not any(root(path) in scope.names for scope in visible)

    def _note(self, paths: set[str], node: ast.expr) -> None:
        if self._is_global(path := _path(node)):
            paths.add(path)

    def _note_change(self, paths: set[str], node: ast.expr) -> None:
        self._note(paths, node)
        name, dot, rest = _path(node).partition(".")
        paths.update(shared + dot + rest for alias, shared in self._local_aliases if alias == name)
        if any(name in scope.parameters for scope in self._scopes):
            self._effects.changed_parameters.add(name)

    def _bind(self, node: ast.AST) -> None:
        for name in names_bound_by(node):
            if self._scopes and self._scopes[-1].is_class:
                self._scopes[-1].names.add(name)
            elif self._is_global(name):
                self._effects.binds.add(name)

    def _visit_all(self, nodes: Iterable[ast.AST | None]) -> None:
        for node in nodes:
            if node is not None:
                self.visit(node)

    def generic_visit(self, node: ast.AST) -> None:
        self._bind(node)
        super().generic_visit(node)

    def visit_Name(self, node: ast.Name) -> None:
        if not isinstance(node.ctx, ast.Store):
            self._note(self._effects.reads, node)
        self._bind(node)

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> None:
        self._note(self._effects.reads, node)
        if not isinstance(node.ctx, ast.Load):
            self._note_change(self._effects.stores, node.value)
        self.generic_visit(node)

    visit_Subscript = visit_Attribute

    def visit_Call(self, node: ast.Call) -> None:
        self._note(self._effects.calls, node.func)
        if self._is_global(callee := _path(node.func)):
            passed: list[tuple[int | str, ast.expr]] = list(enumerate(node.args))
            passed += [(keyword.arg or "", keyword.value) for keyword in node.keywords]
            for place, argument in passed:
                if self._is_global(path := _path(argument)) and not isinstance(argument, ast.Call):
                    self._effects.arguments.add((callee, place, root(path)))
        self.generic_visit(node)

    def visit_Expr(self, node: ast.Expr) -> None:
        if isinstance(node.value, ast.Call):
            self._note_change(self._effects.commands, node.value.func)
        self.generic_visit(node)

    def _note_aliases(self, target: ast.expr, values: Iterable[ast.expr]) -> None:
        shared = roots(filter(self._is_global, map(_path, values)))
        for part in target.elts if isinstance(target, ast.Tuple) else [target]:
            if isinstance(part, ast.Name):
                aliases = self._effects.aliases if self._is_global(part.id) else self._local_aliases
                aliases.update((part.id, name) for name in shared)

    def visit_For(self, node: ast.For) -> None:
        self._note_aliases(node.target, [node.iter, *getattr(node.iter, "args", [])])
        self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> None:
        if not isinstance(node.value, ast.Call):
            self._note_aliases(node.targets[0], [node.value, *node.targets[1:]])
        for target in node.targets[1:]:
            self._note_aliases(target, node.targets[:1])
        self._visit_all([node.value, *node.targets])

    def visit_AugAssign(self, node: ast.AugAssign) -> None:
        self._note(self._effects.reads, node.target)
        self._visit_all([node.value, node.target])

    def visit_AnnAssign(self, node: ast.AnnAssign) -> None:
        self._visit_annotation(node.annotation)
        if node.value is not None:
            self._visit_all([node.value, node.target])

    def _visit_annotation(self, node: ast.expr | None) -> None:
        """Setters are chosen by their annotations, so the names in quoted ones are needed too."""
        match node:
            case ast.Constant(value=str(text)):
                try:
                    quoted = ast.parse(text.strip(), mode="eval").body
                except (SyntaxError, ValueError):
                    return
                outer, self._effects = self._effects, self.later
                self._visit_annotation(quoted)
                self._effects = outer
            case ast.Subscript() if not _path(node.value).endswith("Literal"):
                self.visit(node.value)
                self._visit_annotation(node.slice)
            case ast.Tuple(elts=parts) | ast.List(elts=parts):
                for part in parts:
                    self._visit_annotation(part)
            case ast.BinOp():
                self._visit_annotation(node.left)
                self._visit_annotation(node.right)
            case _:
                self._visit_all([node])

    def _visit_decorators(self, node: Definition) -> None:
        for decorator in node.decorator_list:
            self._note(self._effects.calls, decorator)
            self._note(self._effects.commands, decorator)
            self.visit(decorator)

    def visit_FunctionDef(self, node: Function) -> None:
        self._visit_decorators(node)
        for argument in ast.iter_child_nodes(node.args):
            if isinstance(argument, ast.arg):
                self._visit_annotation(argument.annotation)
        self._visit_annotation(node.returns)
        self.visit_Lambda(node)
        self._bind(node)

    visit_AsyncFunctionDef = visit_FunctionDef

    def visit_Lambda(self, node: ast.Lambda | Function) -> None:
        self._visit_all([*node.args.defaults, *node.args.kw_defaults])
        outer, self._effects = self._effects, self.later
        self._scopes.append(_Scope(local_names(node), parameters=_parameters(node)))
        self._visit_all(node.body if isinstance(node.body, list) else [node.body])
        self._scopes.pop()
        self._effects = outer

    def visit_ClassDef(self, node: ast.ClassDef) -> None:
        self._visit_decorators(node)
        self._visit_all([*node.bases, *node.keywords])
        self._scopes.append(_Scope(set(), is_class=True))
        self._visit_all(node.body)
        self._scopes.pop()
        self._bind(node)

    def _visit_comprehension(self, node: _Comprehension) -> None:
        self.visit(node.generators[0].iter)
        targets = walk_scope(generator.target for generator in node.generators)
        self._scopes.append(_Scope({name for part in targets for name in names_bound_by(part)}))
        self._visit_all(generator.iter for generator in node.generators[1:])
        self._visit_all(test for generator in node.generators for test in generator.ifs)
        self._visit_all([node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt])
        self._scopes.pop()

    visit_ListComp = visit_SetComp = visit_DictComp = visit_GeneratorExp = _visit_comprehension
