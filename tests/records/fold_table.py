"""How dsh_psi/fields/fold_1.txt was derived. It needs Unicode 14.0, as in Python 3.11.

The file is frozen, so this is its explanation, and a start for a later version's.
"""

import unicodedata

UNICODE = "14.0.0"
HANGUL_SYLLABLES = range(0xAC00, 0xD7A4)
KATAKANA = range(0x30A1, 0x30F7)

HEADER = """\
# Version 1 of the folding of text in records. Frozen: plans and indexes depend on every line.
# Derived from the Unicode Character Database 14.0, (c) Unicode, Inc., under the Unicode License.
# A line is a code point or a range, in hex, and then what each becomes: other code points,
# nothing, or itself plus a signed offset. docs/specs/record-recipe.md has the rest.
"""

# Apostrophes and their stand-ins, the Catalan middle dot, and the Arabic stretching stroke.
DROPPED = "'`´‘’‛′ʹʻʼʽʾʿ׳·ـ"
# Letters that Unicode does not take apart, but that people type in a plainer way.
PLAINER = {
    **dict(zip("øłđðħıŧŋəɛɔɓɗƙ", "olddhitneeobdk", strict=True)),
    **{"æ": "ae", "œ": "oe", "þ": "th"},
    **dict(zip("ىیکةٱ", "ييكها", strict=True)),
}


def folded(letter):
    if letter in DROPPED:
        return ""
    simpler = unicodedata.normalize("NFKD", letter)
    if simpler == letter and not unicodedata.combining(letter):
        simpler = PLAINER.get(letter, letter.casefold())
    if simpler != letter:
        return "".join(map(folded, simpler))
    category = unicodedata.category(letter)
    selects_a_variant = "VARIATION SELECTOR" in unicodedata.name(letter, "")
    if unicodedata.combining(letter) or category in ("Cf", "Me") or selects_a_variant:
        return ""
    if category == "Nd":
        return str(unicodedata.decimal(letter))
    if category[0] in "PSZ" or category in ("Cc", "Cs"):
        return " "
    return chr(ord(letter) - 0x60) if ord(letter) in KATAKANA else letter


def table_text():
    # Each run is its first and last code point, and the rules that fit all of it.
    runs = []
    for point in range(0x110000):
        if point in HANGUL_SYLLABLES or unicodedata.category(chr(point)) in ("Cn", "Co"):
            continue
        result = folded(chr(point))
        if result == chr(point):
            continue
        rules = [" ".join(f"{ord(letter):X}" for letter in result)]
        if len(result) == 1:
            rules.append(f"{ord(result) - point:+X}")
        if runs and runs[-1][1] == point - 1 and set(rules) & set(runs[-1][2]):
            runs[-1][1:] = point, [rule for rule in rules if rule in runs[-1][2]]
        else:
            runs.append([point, point, rules])
    lines = [
        f"{first:X} {rules[0]}" if first == last else f"{first:X}-{last:X} {rules[0]}"
        for first, last, rules in runs
    ]
    return HEADER + "".join(line.rstrip() + "\n" for line in lines)
