"""Turn the user's names into C identifiers, and into text that is safe in a comment."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence

_LONGEST = 48  # C99 tells identifiers apart by 63 characters
# The keywords of C and C++, then what the standard headers and compilers may define as macros.
_TAKEN = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t
    char32_t class co_await co_return co_yield compl concept const const_cast consteval constexpr
    constinit continue decltype default delete do double dynamic_cast else enum explicit export
    extern false float for fortran friend goto if inline int long mutable namespace new noexcept
    not not_eq nullptr operator or or_eq private protected public register reinterpret_cast
    requires restrict return short signed sizeof static static_assert static_cast struct switch
    template this thread_local throw true try typedef typeid typename typeof typeof_unqual union
    unsigned using virtual void volatile wchar_t while xor xor_eq
    I complex errno i386 imaginary linux math_errhandling mips noreturn signgam sparc stderr stdin
    stdout sun unix L_ctermid L_cuserid L_tmpnam P_tmpdir
"""
_RESERVED = frozenset(_TAKEN.split())
# Anything that looks like a macro, which spares short names such as Q, X0 and U_1.
_MACRO_LIKE = re.compile(r"[A-Z]{2}[A-Z0-9_]+|[A-Z]_[A-Z]{2}\w*|(M_|cr_|CR_|PRI|SCN)\w*")


def choose_prefix(given: str | None, folder_name: str) -> str:
    if given is None:
        cleaned = _cleaned(folder_name) if re.search(r"[^\W_]", folder_name) else "problem"
        return cleaned if _is_prefix(cleaned) else f"my_{cleaned[: _LONGEST - 3]}".rstrip("_")
    if not isinstance(given, str) or not _is_prefix(given):
        raise ValueError(
            f"prefix={given!r} cannot begin C symbols. Use up to {_LONGEST} ASCII letters, digits "
            "and underscores, with a letter first. The core itself uses 'cr'."
        )
    return given


def identifiers(names: Sequence[str], prefix: str) -> list[str]:
    """One for each name, all different. A name that is fit as it is has the first claim on it."""
    wanted = [_unreserved(_cleaned(name), prefix) for name in names]
    chosen: dict[int, str] = {}
    taken: set[str] = set()
    for k in sorted(range(len(names)), key=lambda k: wanted[k] != names[k]):
        candidate, number = wanted[k], 1
        while candidate in taken or (number > 1 and candidate in wanted):
            number += 1
            candidate = _unreserved(f"{wanted[k].rstrip('_')}_{number}", prefix)
        chosen[k] = candidate
        taken.add(candidate)
    return [chosen[k] for k in range(len(names))]


def as_comment(text: str) -> str:
    """No character is left that could end the comment or the line, or form a trigraph."""
    return re.sub(r"[^A-Za-z0-9 _.,:;+=()\[\]-]", lambda c: f"<U+{ord(c[0]):04X}>", text[:200])


def _is_prefix(text: str) -> bool:
    fits = re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", text) and len(text) <= _LONGEST
    return bool(fits) and not f"{text}_".lower().startswith("cr_")


def _cleaned(name: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    text = re.sub(r"[^A-Za-z0-9]+", "_", "".join(map(_spelled, letters))).strip("_")
    return (text if text[:1].isalpha() else f"v{text}")[:_LONGEST].rstrip("_")


def _spelled(letter: str) -> str:
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    if not greek:
        return letter
    word = greek[2].replace("LAMDA", "LAMBDA")
    return word.lower() if greek[1] == "SMALL" else word.capitalize()


def _unreserved(text: str, prefix: str) -> str:
    ours = text.lower().startswith(f"{prefix.lower()}_")
    own_type = ours and text[len(prefix) + 1 :] in ("real", "parameters", "variables", "request")
    own_macro = ours and text.isupper()
    taken = text in _RESERVED or _MACRO_LIKE.fullmatch(text) or own_type or own_macro
    return f"{text}_" if taken else text
