"""Labels that stay text in a spreadsheet."""

# What starts a formula (in full width too), and what starts a comment for our own reader.
_ACTIVE = tuple("=+-@＝＋－＠#%")


def _is_fragile(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_ACTIVE) or bare[:1].isspace()


def escape_cell(label: str) -> str:
    """`label`, behind an apostrophe if a spreadsheet could take it for a formula.

    Quoting is still the CSV writer's job. Write integer labels as they are.
    """
    return f"'{label}" if _is_fragile(label) else label


def unescape_cell(cell: str) -> str:
    """The label that `escape_cell` turned into `cell`."""
    return cell[1:] if cell.startswith("'") and _is_fragile(cell) else cell
