"""Write the C table from which Python learns the core's structs, enums and constants.

setup.py runs this at every build. pycparser only finds the names: each offset, size and value in
the table is an expression for the compiler that builds the core. core/targets/abi.h declares it.
"""

from __future__ import annotations

import ast
import re
import subprocess
import tempfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from pycparser import c_ast, c_parser

# The core takes no more than size_t from the system's headers, which pycparser could not read.
_SYSTEM_HEADERS = ("math.h", "string.h")
_PRELUDE = "typedef unsigned long size_t;\n#define __attribute__(ignored)\n"
_SCALARS = ("int", "cr_real")
_ONLY_POINTED_TO = ("cr_index", "void")
_ARITHMETIC = (c_ast.BinaryOp, c_ast.UnaryOp, c_ast.Cast, c_ast.TernaryOp)
_MARK = "cr_abi_macro"


class UnsupportedField(Exception):
    """A struct that Python fills has a member that it cannot represent."""


def table(core: Path, compiler: Sequence[str]) -> str:
    """The C source, for the headers that core.c reaches. `compiler` must take -E and -I."""
    core = core.resolve()
    headers = _headers(core, compiler)
    includes = "".join(f'#include "{header}"\n' for header in headers)
    probes = "".join(f'{_MARK} "{name}" {name}\n' for name in _macro_names(core, headers))
    declarations, *macros = _preprocess(includes + probes, core, compiler).split(_MARK)
    structs, enums = _named_types(c_parser.CParser().parse(declarations))

    return "\n".join(
        [
            "/* Written by tools/abi_table.py. */",
            f'#include "targets/abi.h"\n\n{includes}',
            _array("cr_abi_field", "cr_abi_fields", _field_rows(structs)),
            _array("cr_abi_number", "cr_abi_numbers", _number_rows(enums, macros)),
            _array("cr_abi_header", "cr_abi_headers", _header_rows(core, headers)),
        ]
    )


def _preprocess(text: str, core: Path, compiler: Sequence[str]) -> str:
    with tempfile.TemporaryDirectory() as folder:
        for name in _SYSTEM_HEADERS:
            Path(folder, name).touch()
        source = Path(folder, "unit.c")
        source.write_text(_PRELUDE + text, encoding="utf-8")
        command = [*compiler, "-E", f"-I{folder}", f"-I{core}", str(source)]
        return subprocess.check_output(command, encoding="utf-8", errors="replace")


def _headers(core: Path, compiler: Sequence[str]) -> list[str]:
    """The preprocessor marks each file that it enters."""
    output = _preprocess('#include "core.c"\n', core, compiler)
    marks = set(re.findall(r'^ *#(?:line)? \d+ (".*\.h")', output, re.M))
    paths = {Path(ast.literal_eval(mark)).resolve() for mark in marks}
    return sorted(path.relative_to(core).as_posix() for path in paths if core in path.parents)


def _macro_names(core: Path, headers: list[str]) -> list[str]:
    """Candidates only: their expansions decide which are numbers."""
    text = "\n".join((core / header).read_text(encoding="utf-8") for header in headers)
    return sorted(set(re.findall(r"^ *# *define +(CR_\w+)\s", text, re.M)))


def _named_types(unit: c_ast.FileAST) -> tuple[dict[str, c_ast.Struct], dict[str, c_ast.Enum]]:
    """Each typedef that holds a body. `typedef struct name name;` keeps a struct private to C."""
    structs, enums = {}, {}
    for node in unit.ext:
        if isinstance(node, c_ast.Typedef) and isinstance(node.type, c_ast.TypeDecl):
            body = node.type.type
            if isinstance(body, c_ast.Struct) and body.decls:
                structs[node.name] = body
            elif isinstance(body, c_ast.Enum) and body.values:
                enums[node.name] = body
    return structs, enums


def _field_rows(structs: dict[str, c_ast.Struct]) -> Iterator[str]:
    for struct, body in structs.items():
        for member in body.decls:
            pointer = isinstance(member.type, c_ast.PtrDecl)
            kind = _type_name(member.type.type if pointer else member.type)
            known = kind in (*_SCALARS, *(_ONLY_POINTED_TO if pointer else structs))
            if not known or member.bitsize:
                raise UnsupportedField(
                    f"{member.coord}: Python cannot fill {struct}.{member.name}. Use an int, a "
                    "cr_real, a pointer to one or to void, or another such struct; or keep the "
                    f"struct to C with `typedef struct {struct} {struct};`."
                )
            constant = "const" in member.quals
            yield f"CR_ABI_FIELD({struct}, {member.name}, {kind}, {pointer:d}, {constant:d})"


def _type_name(node: c_ast.Node) -> str | None:
    """None for an array, a function, a further pointer or a type that is defined in place."""
    if isinstance(node, c_ast.TypeDecl) and isinstance(node.type, c_ast.IdentifierType):
        return " ".join(node.type.names)
    return None


def _number_rows(enums: dict[str, c_ast.Enum], macros: list[str]) -> Iterator[str]:
    for enum, body in enums.items():
        for enumerator in body.values.enumerators:
            yield f'CR_ABI_NUMBER("{enum}", {enumerator.name})'
    for macro in macros:
        _, name, expansion = macro.split('"', 2)
        try:
            unit = c_parser.CParser().parse(f"typedef double cr_real; int value = {expansion};")
        except c_parser.ParseError:
            continue  # a guard, a keyword or a statement
        if _is_number(unit.ext[1].init):
            yield f'CR_ABI_NUMBER("", {name})'


def _is_number(node: c_ast.Node) -> bool:
    if isinstance(node, c_ast.Constant):
        return node.type != "string"
    operands = (child for role, child in node.children() if role != "to_type")
    return isinstance(node, _ARITHMETIC) and all(map(_is_number, operands))


def _header_rows(core: Path, headers: list[str]) -> Iterator[str]:
    for header in headers:
        yield f'{{"{header}", {zlib.crc32((core / header).read_bytes())}UL}}'


def _array(kind: str, name: str, rows: Iterator[str]) -> str:
    lines = "".join(f"    {row},\n" for row in (*rows, "{0}"))
    return f"const {kind} {name}[] = {{\n{lines}}};\n"
