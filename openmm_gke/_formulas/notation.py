"""Mathematics as it is pasted from a paper or typed in a word processor."""

import re

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑", "-")
    | dict.fromkeys("×·⋅∗", "*")
    | dict.fromkeys("‘’", "'")
    | dict.fromkeys("“”", '"')
    | {"÷": "/", "π": " pi "}
)


def plain_notation(text: str) -> str:
    """
    >>> plain_notation("z⁴/4 − 2·z²")
    'z^4/4 - 2*z^2'
    """
    powers = re.sub("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda match: "^" + match[0].translate(_SUPERSCRIPTS), text)
    return powers.translate(_SIGNS)
