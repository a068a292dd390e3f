"""Finds fonts for the characters that matplotlib's own lacks, such as Chinese ones."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager

USUAL = "DejaVu Sans"


@cache
def families_for(characters: frozenset[str]) -> tuple[list[str], str]:
    """The font families to try in turn, and the characters that none of them has."""
    missing = {character for character in characters if not character.isascii()}
    families = [USUAL]
    if missing:
        missing -= _held_by(font_manager.findfont(USUAL), missing)
    for font in font_manager.fontManager.ttflist:
        # A last-resort font draws a box for every character.
        usable = missing and font.style == "normal" and "Last" not in font.name
        if usable and (held := _held_by(font.fname, missing)):
            families.append(font.name)
            missing -= held
    return families, "".join(sorted(missing))


def _held_by(path: str, characters: set[str]) -> set[str]:
    with suppress(OSError, RuntimeError):  # a font that is gone, or holds only bitmaps
        font = font_manager.get_font(path)
        return {character for character in characters if font.get_char_index(ord(character))}
    return set()
