"""Holds the kernels to their layers: python tests/support/check_kernels.py [--write]

The files that a module includes share one namespace, so Cython would let any of them use any
other. Here a file may use only names from files that are included before it, the includes must
follow the order of `LAYERS`, and each file must list the files that it uses in a "Uses:" comment.
`--write` brings those comments up to date.
"""

import re
import sys
import textwrap
from pathlib import Path

from Cython.Compiler import Errors, ExprNodes, Nodes
from Cython.Compiler.TreeFragment import parse_from_strings

LAYERS = [
    "base",
    "sparse",
    "secular",
    "krylov",
    "dense",
    "outer",
    "fit",
    "bindings",
    "curves",
    "blocks",
]
PRELUDE = "base/imports"  # the libraries, which need no declaration

INCLUDE = re.compile(r'^include "_kernels/(.+)\.pxi"', re.MULTILINE)
USES = re.compile(r"^# Uses:(.*\n(?:#  +.*\n)*)", re.MULTILINE)


def children(node):
    for attribute in node.child_attrs:
        value = getattr(node, attribute, None)
        yield from (v for v in (value if isinstance(value, list) else [value]) if v is not None)


def walk(node):
    yield node
    for child in children(node):
        yield from walk(child)


def declared(declarator):
    while not isinstance(declarator, Nodes.CNameDeclaratorNode):
        declarator = declarator.base
    return declarator.name


def targets(node):
    if isinstance(node, ExprNodes.NameNode):
        yield node.name
    elif isinstance(node, ExprNodes.SequenceNode):
        for item in node.args:
            yield from targets(item)


def bound(node):
    """The names that a statement binds in its scope."""
    if isinstance(node, Nodes.CClassDefNode):
        yield node.class_name
    elif isinstance(node, Nodes.CFuncDefNode | Nodes.CTypeDefNode):
        yield declared(node.declarator)
    elif isinstance(node, Nodes.CVarDefNode):
        yield from map(declared, node.declarators)
    elif isinstance(node, Nodes.CArgDeclNode):
        # An argument without a type is parsed as a type without a name.
        yield declared(node.declarator) or getattr(node.base_type, "name", None)
    elif isinstance(node, Nodes.CEnumDefNode):
        yield from (node.name, *(item.name for item in node.items))
    elif isinstance(node, Nodes.DefNode | Nodes.CStructOrUnionDefNode | Nodes.FusedTypeNode):
        yield node.name
    else:
        for attribute in "lhs", "target":
            yield from targets(getattr(node, attribute, None))
        for target in getattr(node, "lhs_list", ()):
            yield from targets(target)


def definitions(node):
    if isinstance(node, Nodes.StatListNode | Nodes.CDefExternNode):
        return {name for child in children(node) for name in definitions(child)}
    return set(bound(node)) - {None}


def free_names(node):
    """The names of values and types that a node uses, but for the variables of its functions."""
    names = {name for child in children(node) for name in free_names(child)}
    if isinstance(node, ExprNodes.NameNode | Nodes.CSimpleBaseTypeNode):
        names.add(node.name)
    elif isinstance(node, ExprNodes.TypecastNode | ExprNodes.SizeofTypeNode):
        names |= free_names(node.base_type)
    elif isinstance(node, Nodes.CClassDefNode):
        names.update(*(free_names(base) for base in [node.bases] if base is not None))
    elif isinstance(node, Nodes.CFuncDefNode | Nodes.DefNode):
        inside = [part for child in children(node) for part in walk(child)]
        shared = {n for part in inside if isinstance(part, Nodes.GlobalNode) for n in part.names}
        variables = (part for part in inside if not isinstance(part, Nodes.InPlaceAssignmentNode))
        statements = (part for part in variables if not isinstance(part, ExprNodes.ExprNode))
        names -= {name for part in statements for name in bound(part)} - shared
    return names


def read(path):
    """What a kernel file defines, and what else it uses."""
    Errors.init_thread()
    body = parse_from_strings(path.stem, path.read_text(encoding="utf-8")).body
    own = definitions(body)
    return own, free_names(body) - own


def layer(kernel):
    return LAYERS.index(kernel.split("/")[0])


def with_uses(text, used):
    """The text with a new "Uses:" comment at the end of its opening one."""
    text = USES.sub("", text)
    opening = re.match(r"(#.*\n)*", text).group()
    comment = textwrap.fill(
        ", ".join(used), 100, initial_indent="# Uses: ", subsequent_indent="#       "
    )
    lines = opening.removesuffix("#\n") + (f"#\n{comment}\n" if used else "")
    return lines + text[len(opening) :]


def faults(package, write=False):
    """A line for each way in which the kernels of a package break the rules."""
    folder = package / "_kernels"
    paths = {p.relative_to(folder).with_suffix("").as_posix(): p for p in folder.rglob("*.pxi")}
    del paths[PRELUDE]
    if strays := sorted(name for name in paths if name.split("/")[0] not in LAYERS):
        return [f"{name} is in no folder of LAYERS" for name in strays]
    names = {kernel: read(path) for kernel, path in paths.items()}
    found, uses = [], {}
    for module in sorted(package.glob("*.pyx")):
        order = [k for k in INCLUDE.findall(module.read_text(encoding="utf-8")) if k != PRELUDE]
        if order != sorted(order, key=layer):
            found.append(f"{module.name} does not include its kernels in the order of LAYERS")
        for place, kernel in enumerate(order):
            used = uses.setdefault(kernel, {})
            for other_place, other in enumerate(order):
                if shared := names[kernel][1] & names[other][0]:
                    used[other] = None
                    if other_place > place:
                        found.append(f"{kernel} reaches up to {other}: {', '.join(sorted(shared))}")
    for kernel, path in sorted(paths.items()):
        text = path.read_text(encoding="utf-8")
        listed = set(re.findall(r"[\w/]+", "".join(USES.findall(text))))
        if kernel not in uses:
            found.append(f"no module includes {kernel}")
        elif listed != set(uses[kernel]) and write:
            path.write_text(with_uses(text, list(uses[kernel])), encoding="utf-8")
        elif listed != set(uses[kernel]):
            found.append(f"{kernel} must declare '# Uses: {', '.join(uses[kernel])}'; try --write")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(__file__).parents[2] / "rqs", "--write" in sys.argv)) or None)
