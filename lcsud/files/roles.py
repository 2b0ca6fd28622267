"""Which cells of an edge list's lines hold the row, the column and the value, as far as its header tells."""

import re

from lcsud.coding.errors import InputError, Option
from lcsud.files.text import Note

_ROW = re.compile(r"i|r|u|rows?|from|src|source|(row|from|src|source)[\W_]?(node|id|ind).*", re.IGNORECASE)
_COLUMN = re.compile(
    r"j|c|cols?|columns?|to|dst|dest|target|(col|column|to|dst|target)[\W_]?(node|id|ind).*", re.IGNORECASE
)
_VALUE = re.compile(r"[wx]|weights?|val|values?|data", re.IGNORECASE)
_QUANTITY = re.compile(
    r"(.*[\W_])?(weight|value|cost|dist(ance)?|length|capacity|count|score|rating|amount|prob(ability)?)s?",
    re.IGNORECASE,
)
_ONE_OF_A_PAIR = re.compile(r"(.*\D)([012])|(.+[\W_])([abAB])")
_SAY_WHICH = (
    "say which columns hold the row, the column and any value, as in ",
    Option("use_columns", "1,2,3"),
)


def names_a_value(name: str) -> bool:
    return bool(_VALUE.fullmatch(name) or _QUANTITY.fullmatch(name))


def name_both_ends(names: list[str]) -> bool:
    return all(any(map(kind.fullmatch, names)) for kind in (_ROW, _COLUMN))


def used_cells(cells: range, names: list[str], is_header: bool, note: Note) -> list[int]:
    """The row's, the column's and any value's. Others are left out only if the names give all three.

    Without `is_header`, the names are those of a comment, which may be about something else.
    """
    named = dict(zip(cells, names, strict=False))
    rows, columns, values = (_matching(kind, named) for kind in (_ROW, _COLUMN, _VALUE))
    ends = rows + columns if len(rows) == len(columns) == 1 else _ends(named) if is_header else []
    rest = [cell for cell in cells if cell not in ends]
    used = ends + (values if len(values) == 1 and values[0] in rest else rest) if ends else list(cells)
    if is_header and not ends:
        _require_in_place(named, used)
    is_as_expected = used == list(cells) and (rest == values if ends else not is_header)
    if len(used) <= 3 and not is_as_expected and all(cell in named for cell in used):
        roles = zip(("rows", "columns", "values"), used, strict=False)
        note("takes its " + ", ".join(f"{role} from {named[cell]!r:.30}" for role, cell in roles))
    return used


def _matching(kind: re.Pattern[str], named: dict[int, str]) -> list[int]:
    return [cell for cell, name in named.items() if kind.fullmatch(name)]


def _ends(named: dict[int, str]) -> list[int]:
    """Two whose names differ only as node_1 and node_2 do, if there is one such pair."""
    by_stem: dict[str, list[int]] = {}
    for cell, name in named.items():
        if (found := _ONE_OF_A_PAIR.fullmatch(name)) and not names_a_value(name):
            by_stem.setdefault(found[1] or found[3], []).append(cell)
    pairs = [cells for cells in by_stem.values() if len(cells) == 2]
    if len(pairs) != 1:
        return []
    if any(
        cell < max(pairs[0]) and cell not in pairs[0] and not names_a_value(named[cell]) for cell in named
    ):
        first, second = (named[cell] for cell in pairs[0])
        raise InputError(f"its header has another column before {first!r:.30} and {second!r:.30}", _SAY_WHICH)
    return sorted(pairs[0], key=lambda cell: named[cell].lower())


def _require_in_place(named: dict[int, str], used: list[int]) -> None:
    """The cells are taken by position, so no name may speak against that. Single letters say too little."""
    for place, cell in enumerate(used[:3]):
        name = named.get(cell, "")
        roles = [bool(_ROW.fullmatch(name)), bool(_COLUMN.fullmatch(name)), names_a_value(name)]
        if (len(name) > 1 or name.lower() == "w") and any(roles) and not roles[place]:
            raise InputError(
                f"its header calls column {cell + 1} {name!r:.30}, where the "
                f"{('row', 'column', 'value')[place]} would be, and does not name the others clearly",
                _SAY_WHICH,
            )
