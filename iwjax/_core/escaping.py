"""Users' text stays text, wherever it goes."""

import re


def printable(text: str) -> str:
    """With every control character spelled out, so that none reaches a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def in_spreadsheet(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    shown = printable(text)
    return f"'{shown}" if shown.lstrip().startswith(("=", "+", "-", "@")) else shown


def in_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|$&~#!])", r"\\\1", printable(text))


def in_latex(text: str) -> str:
    """Square brackets too: after a row's end LaTeX would read them as an argument."""
    spelled = {"\\": "backslash", "^": "asciicircum", "~": "asciitilde"}
    spelled |= {"<": "less", ">": "greater", "|": "bar"}

    def escape(found: re.Match[str]) -> str:
        if found[0] in spelled:
            return rf"\text{spelled[found[0]]}{{}}"
        return f"{{{found[0]}}}" if found[0] in "[]*" else f"\\{found[0]}"

    return re.sub(r"[\\^~<>|&%$#_{}\[\]*]", escape, printable(text))


def in_plot(text: str) -> str:
    """Matplotlib would read what lies between dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")
