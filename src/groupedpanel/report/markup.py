"""Users' text, escaped for LaTeX, Markdown and spreadsheets, and measured for a terminal."""

import csv
import io
import re
import textwrap
import unicodedata
from collections.abc import Iterable

from groupedpanel.errors import warn

# The classes keep a notebook from reading dollar signs in names as mathematics.
HTML_WITHOUT_MATH = '<div class="tex2jax_ignore mathjax_ignore">'

# LaTeX's names of the Greek letters are Unicode's, but for the spelling of lambda.
_GREEK = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_GREEK |= {letter: _GREEK[letter.lower()].capitalize() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
_SIGNS = {"×": "times", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "±": "pm", "∞": "infty"}
_SIGNS |= {"←": "leftarrow", "→": "rightarrow"}
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": "$<$", ">": "$>$", "[": "{[}", "]": "{]}", "*": "{*}", "|": "$|$", "−": "$-$"}
    | {character: f"$\\{name}$" for character, name in (_GREEK | _SIGNS).items()}
    | {chr(ord("₀") + digit): f"$_{digit}$" for digit in range(10)}
    | {"∆": r"$\Delta$", "†": r"$^\dagger$"}
)
# Beyond ASCII, pdflatex sets the letters of Latin-1 and Latin Extended-A, and this punctuation.
_BEYOND_PDFLATEX = re.compile("[^\x00-\u017eȘșȚț–—‘’“”…‰€]|[ĦħĸĿŀŉŦŧ]")
# These need the T1 encoding of fonts, which is not LaTeX's default.
_NEEDS_T1 = re.compile("[ĄąĘęĮįŲųÐðÞþĐđŊŋ«»]")
_MARKDOWN = re.compile(r"([\\`*_|\[\]])")
# Control characters, and the marks that would reverse the direction of the rest of a line.
_CONTROLS = re.compile(" *(?:[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069] *)+")
_NUMBER = r"(\d+\.?\d*(e[-+]?\d+)?|inf)"
# A spreadsheet runs a cell that starts with a sign, and reads "(0.5)" as minus a half.
_MISREAD = re.compile(rf"\s*(?!-{_NUMBER}$)([-=+@＝＋－＠]|\({_NUMBER}\)$)")


def one_line(text: object) -> str:
    """The text with accents joined to their letters, and one space for each run of controls."""
    return _CONTROLS.sub(" ", unicodedata.normalize("NFC", str(text)))


def to_latex(text: str) -> str:
    """Escape text. Greek letters and common signs become mathematics."""
    # LaTeX would join two hyphens into a dash.
    return re.sub("-(?=-)", "-{}", one_line(text).translate(_LATEX))


def fits_plain_latex(source: str) -> bool:
    """Whether LaTeX sets every character of `source` without any package."""
    return not (_BEYOND_PDFLATEX.search(source) or _NEEDS_T1.search(source))


def check_latex(source: str) -> str:
    """Return finished LaTeX, with a warning if pdflatex would stop at any of its characters."""
    if unknown := "".join(dict.fromkeys(_BEYOND_PDFLATEX.findall(source))):
        warn(
            f"pdflatex cannot set the characters {unknown[:12]!r}. Compile with xelatex or "
            "lualatex and a font that has them, or change the names."
        )
    return source


def to_markdown(text: str) -> str:
    """Escape text. Signs that some dialects do not let a backslash escape become entities."""
    for sign, entity in {"&": "&amp;", "<": "&lt;", "$": "&#36;", "~": "&#126;"}.items():
        text = text.replace(sign, entity)
    return _MARKDOWN.sub(r"\\\1", text)


def to_csv(rows: Iterable[Iterable[str]]) -> str:
    """Write cells. An apostrophe marks as text those that a spreadsheet would run or misread."""
    written = io.StringIO()
    csv.writer(written, lineterminator="\n").writerows(
        [f"'{cell}" if _MISREAD.match(cell) else cell for cell in row] for row in rows
    )
    return written.getvalue()


def display_width(text: str) -> int:
    """The columns that a terminal gives the text: two for East Asian signs, none for accents."""
    spacing = [sign for sign in text if unicodedata.category(sign) not in ("Mn", "Me", "Cf")]
    return len(spacing) + sum(unicodedata.east_asian_width(sign) in ("W", "F") for sign in spacing)


def pad(text: str, width: int, align: str = "left") -> str:
    """Fill `width` columns of a terminal, with the text at the left, centre or right."""
    blanks = width - display_width(text)
    # An odd space goes where str.center puts it, as in the tables of statsmodels.
    before = {"left": 0, "centre": (blanks + width % 2) // 2, "right": blanks}[align]
    return " " * before + text + " " * (blanks - before)


def wrap(text: str, width: int) -> list[str]:
    """Break a paragraph into lines of at most `width` columns of a terminal."""
    # textwrap counts characters, so each wide one gets a companion that is taken out again.
    doubled = "".join(sign + "\0" * (display_width(sign) - 1) for sign in one_line(text))
    if "\0" in doubled:
        width -= 1  # A long word may be broken between the two.
    lines = (line.replace("\0", "") for line in textwrap.wrap(doubled, width))
    return [line for line in lines if line]
