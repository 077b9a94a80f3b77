"""Tables as ASCII LaTeX that pdflatex compiles with no package, whatever the names in them."""

import textwrap
import unicodedata

_ROWS_A_PAGE = 40  # a tabular cannot break, so a long table is several
_LONGEST_CELL, _LONGEST_HEADING = 30, 14
_SIGNS = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    **{"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}", '"': r'\texttt{"}', "`": r"\`{}"},
    **{"<": "$<$", ">": "$>$", "|": "$|$", "×": r"$\times$", "∞": r"$\infty$", "²": "$^2$", "µ": r"$\mu$"},
    **{"–": "--", "—": "---", "“": "``", "”": "''", "’": "'", "…": r"\dots{}", "ß": r"\ss{}", "ø": r"\o{}"},
    **{"≤": r"$\le$", "≥": r"$\ge$", "±": r"$\pm$", "−": "$-$"},
    **{"[": "{[}", "*": "{*}"},  # at the start of a row, they would belong to the \\ before it
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0307\u0308\u030a\u030c\u0327", "`'^~.\"rvc", strict=True))
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_SIGNS |= {
    letter: f"$\\{name}$"
    for letter, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK.split(), strict=True)
}


def tabular(caption: str, heading: list[str], rows: list[list[str]], numeric: list[bool]) -> str:
    """With no `heading`, the rows are labels and their texts. The caption is a comment."""
    columns, head = r"lp{0.65\linewidth}", []
    if heading:  # long texts and headings take several lines, to keep the table narrow
        long = [max(map(len, cells)) > _LONGEST_CELL for cells in zip(*rows, strict=True)]
        columns = "".join(
            "r" if right else "p{9em}" if wraps else "l" for right, wraps in zip(numeric, long, strict=True)
        )
        head = [" & ".join(map(_stacked, heading)) + r" \\", r"\hline"]
    lines = [f"% {_escaped(caption)}"]
    for start in range(0, len(rows), _ROWS_A_PAGE):
        body = map(_row, rows[start : start + _ROWS_A_PAGE])
        lines += [
            rf"\begin{{tabular}}{{{columns}}}",
            r"\hline",
            *head,
            *body,
            r"\hline",
            r"\end{tabular}",
            "",
        ]
    return "\n".join(lines)


def _stacked(name: str) -> str:
    lines = [_escaped(line) for line in textwrap.wrap(name, _LONGEST_HEADING, break_long_words=False)]
    return r"\shortstack{" + r"\\".join(lines) + "}" if len(lines) > 1 else "".join(lines)


def _row(cells: list[str]) -> str:
    return " & ".join(map(_escaped, cells)) + r" \\"


def _escaped(text: str) -> str:
    words = " ".join(text.split()).replace("--", "-\u200b-")  # a flag's dashes must not join into one
    return "".join(map(_letter, unicodedata.normalize("NFC", words)))


def _letter(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if letter == "\u200b":
        return "{}"
    if " " <= letter <= "~":
        return letter
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[U+{ord(letter):04X}]}}"  # pdflatex has no font for it
