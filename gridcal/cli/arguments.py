"""Several values after one flag, as a shell's glob gives them. Click knows only the repeated flag."""

import os
import re
from collections.abc import Sequence
from typing import Any

_METHOD = re.compile(r"[A-Za-z]+([:+](?!//).*)?")


def with_repeated_flags(words: Sequence[str], parameters: Sequence[Any]) -> list[str]:
    """Rewrite `--forecast a b` as `--forecast a --forecast b`, for each option whose metavar ends in "...".

    A command that would be left without its positional argument gets it from the end of such a list.
    """
    options = {flag: p for p in parameters if p.param_type_name == "option" for flag in p.opts}
    #: For each word that follows a list's first value, by position: the list's flag.
    further: dict[int, str] = {}
    has_positional, flag, is_value = False, None, False
    for at, word in enumerate(words):
        if is_value:
            is_value = False
        elif word == "--":
            has_positional |= at + 1 < len(words)
            break
        elif word.startswith("-") and word != "-":
            name, equals, _ = word.partition("=")
            option = options.get(name)
            is_value = option is not None and not (option.is_flag or option.count or equals)
            flag = name if option and option.multiple and (option.metavar or "").endswith("...") else None
        elif flag:
            further[at] = flag
        else:
            has_positional = True
    wanted = [p for p in parameters if p.param_type_name == "argument" and p.required]
    if wanted and further and not has_positional:
        methods = [at for at in further if _METHOD.fullmatch(words[at]) and not os.path.lexists(words[at])]
        takes_methods = (wanted[0].metavar or wanted[0].name).upper().startswith("METHOD")
        for at in methods if takes_methods and methods else [max(further)]:
            del further[at]
    return [
        part for at, word in enumerate(words) for part in ([further[at], word] if at in further else [word])
    ]
