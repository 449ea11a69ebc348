"""Escaping of users' text, so that no output format reads it as a command or as markup."""

import re

# Characters that pdfLaTeX has only as mathematics.
_SYMBOLS = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega "
    "le ge infty dagger"
)
_IN_MATH = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ≤≥∞†", _SYMBOLS.split(), strict=True))


def printable(text: str) -> str:
    """Return the text with control characters written as escapes, so none reaches a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def in_spreadsheet(text: str) -> str:
    """Escape text for a spreadsheet, which would run a cell that starts like a formula."""
    shown = printable(text)
    return f"'{shown}" if shown.lstrip().startswith(("=", "+", "-", "@")) else shown


def in_markdown(text: str) -> str:
    """Escape text for Markdown."""
    return re.sub(r"([\\`*_\[\]<>|$&~#!])", r"\\\1", printable(text))


def in_latex(text: str) -> str:
    """Escape text for LaTeX, with square brackets: after a row's end they open an argument."""
    spelled = {"\\": "backslash", "^": "asciicircum", "~": "asciitilde"}
    spelled |= {"<": "less", ">": "greater", "|": "bar"}

    def escape(found: re.Match[str]) -> str:
        if found[0] in spelled:
            return rf"\text{spelled[found[0]]}{{}}"
        return f"{{{found[0]}}}" if found[0] in "[]*" else f"\\{found[0]}"

    escaped = re.sub(r"[\\^~<>|&%$#_{}\[\]*]", escape, printable(text))
    return re.sub(f"[{''.join(_IN_MATH)}]", lambda found: f"$\\{_IN_MATH[found[0]]}$", escaped)


def in_plot(text: str) -> str:
    """Escape text for Matplotlib, which reads text between dollar signs as mathematics."""
    return printable(text).replace("$", r"\$")
