"""Users' text in LaTeX, such that any engine compiles it without a package."""

import re
import unicodedata

from bootfit.report.grid import printable
from bootfit.report.typesetting import GREEK_NAMES

# pdfLaTeX stops at a character that no package has set up, so it gets the character's number in its place.
FALLBACK = r"\bootfitchar"
FALLBACK_DEFINITION = (
    rf"\providecommand{{{FALLBACK}}}[2]{{\ifdefined\Umathcode#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else[U+#2]\fi\fi}"
)


def _commands(pairs: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in pairs.split())


_COMMANDS_IN_MATHEMATICS = GREEK_NAMES | _commands(
    "ϵ=epsilon ϕ=phi ϑ=vartheta ς=varsigma µ=mu Υ=Upsilon ℓ=ell ℏ=hbar ∂=partial ∇=nabla √=surd ∞=infty "
    "≤=leq ≥=geq ≠=neq ≈=approx ∼=sim ∥=parallel ⊥=perp ⟨=langle ⟩=rangle"
)
_ONLY_IN_T1 = _commands(  # which is not the default font encoding
    "Ð=DH ð=dh Þ=TH þ=th Đ=DJ đ=dj Ŋ=NG ŋ=ng Ą=k{A} ą=k{a} Ę=k{E} ę=k{e} Į=k{I} į=k{i} Ų=k{U} ų=k{u} Ǫ=k{O} ǫ=k{o} "
    "˛=k{} «=guillemotleft »=guillemotright ‹=guilsinglleft ›=guilsinglright ‚=quotesinglbase „=quotedblbase"
)
_SPELT_OUT = {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"${mark}$" for mark in "<>|"},
    **{mark: f"{{{mark}}}" for mark in "[*"},  # which the \\ of the row before would take as its own
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    **{mark: f"${{}}^{{{script}}}$" for mark, script in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
    **{mark: f"${{}}_{{{script}}}$" for mark, script in zip("₀₁₂₃₄₅₆₇₈₉₊₋", "0123456789+-", strict=True)},
    **{mark: f"$\\{command}$" for mark, command in _COMMANDS_IN_MATHEMATICS.items()},
    **{mark: rf"{{\fontencoding{{T1}}\selectfont\{command}}}" for mark, command in _ONLY_IN_T1.items()},
}
_LAST_LATIN, _LATIN_THAT_LATEX_LACKS = "ž", "ĦħĸĿŀŉŦŧ"
_WITHIN_A_LIGATURE = re.compile(r"(?<=-)(?=-)|(?<=')(?=')|(?<=[`!?])(?=`)|(?<=,)(?=,)")


def escaped(text: str) -> str:
    line = unicodedata.normalize("NFC", printable(text).replace("\n", " "))
    return _WITHIN_A_LIGATURE.sub("{}", "".join(map(_character, line)))


def _character(character: str) -> str:
    if character in _SPELT_OUT:
        return _SPELT_OUT[character]
    if character <= _LAST_LATIN and character not in _LATIN_THAT_LATEX_LACKS:
        return character
    return f"{FALLBACK}{{{character}}}{{{ord(character):04X}}}"
