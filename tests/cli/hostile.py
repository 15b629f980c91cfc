"""Run files of any size that a careless parser would take hours or gigabytes to answer.

Each is a head, a piece that is repeated, a tail, and a part of the answer. ``{}`` in a piece stands
for its number.
"""

import itertools

HEAD = '[simulation]\nn_paths = 1\n[process]\nmodel = "Stable"\nc_plus = 1\nc_minus = 1\n'
ACCENTS = "\u0301" * 1000 + "\u0316" * 1000  # in the order that normalising must reverse

FILES = {
    "dotted key": ("", "a.", "a = 1", "line 7 holds a key of more than 32 parts"),
    "dotted key with no value": ("", "a . ", "", "32 parts"),
    "dotted header": ("[", '"a".', "a]", "32 parts"),
    "dotted inline key": ("x = {", "'a'.", "a = 1}", "32 parts"),
    "dotted key after a long string": (
        'x = {y = """\n""", ',
        "a.",
        'a = ""}',
        "line 8 .* 32 parts",
    ),
    "dotted key after a literal": ("x = {y = '''\n#'''', ", "a.", "a = 1}", "32 parts"),
    "many dotted keys": ("", "k{}" + ".a" * 30 + " = 1\n", "", "250,000 keys"),
    "many dotted headers": ("", "[k{}" + ".a" * 30 + "]\n", "", "250,000 keys"),
    "many keys": ("", "k{} = []\n", "", "250,000 keys"),
    "many inline keys": ("x = {", "k{} = [],", "k = 1}", "250,000 keys"),
    "many tables": ("", "[[x]]\n", "", "250,000 keys"),
    "open string": ('x = "', '\\"', "", "line 7 holds a string .* Close its quotes"),
    "open long string": ('x = """', '\\"""\n', "", "Close its quotes"),
    "open literal": ("x = '''", "''\n", "", "Close its quotes"),
    "open strings": ("", 'x = "' + '\\"' * 2000 + "\n", "", "line 7, .* is not valid TOML"),
    "escaped quotes": ("x = ", '\\"', "", "Close its quotes"),
    "long key": ("", "a-", "a = [1,5, 2]", "a key or a number of more than 4,300"),
    "long whole number": ("alpha = ", "1", "", "4,300 characters"),
    "long hexadecimal": ("alpha = 0x", "f", "", "4,300 characters"),
    "long decimal": ("alpha = 1.", "3", "", "4,300 characters"),
    "long number in quotes": ('alpha = "1.', "3", '"', "4,300 characters"),
    "many long decimals": ("alpha = [", "1." + "3" * 4000 + ",", "]", "alpha must be"),
    "nested lists": ("alpha = ", "[", "", "nested too deeply"),
    "nested tables": ("alpha = ", "{a.a.a = ", "", "250,000 keys|nested too deeply"),
    "line of slips": ("x ", '= "a"', "", "not valid TOML"),
    "line of spaces": ("x = 1", " ", "x", "not valid TOML"),
    "line of URLs": ("x = ", "://a:b", "", "not valid TOML"),
    "line of credentials": ("", "key ", "", "not valid TOML"),
    "accents": ("[x]\n", f'"{ACCENTS}{{}}" = 1\n', "", "unknown key"),
    "no-break spaces": ("x =", "\N{NO-BREAK SPACE}", "", "not valid TOML"),
}


def content(name, size):
    """The file of this name, of nearly ``size`` bytes."""
    head, piece, tail, _ = FILES[name]
    count = (size - len(HEAD + head + tail)) // len(piece.replace("{}", "0" * 7).encode())
    if "{}" not in piece:
        return HEAD + head + piece * count + tail
    pieces = (piece.replace("{}", str(k)) for k in range(count))
    return "".join(itertools.chain([HEAD, head], pieces, [tail]))
