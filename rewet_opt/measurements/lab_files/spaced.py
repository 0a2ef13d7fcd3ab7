"""Text columns parted by spaces, where a name may hold spaces too and an empty cell leaves no mark."""

import re
from collections import Counter

from rewet_opt.measurements.lab_files.cells import is_value
from rewet_opt.measurements.lab_files.grid import trimmed
from rewet_opt.measurements.lab_files.headings import STANDS_ALONE

Span = tuple[int, int]

_CELL = re.compile(
    r'"[^"]*"'
    r"|(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4} +)?\d+:\d\d\S*(?: [AaPp][Mm]\b)?"  # a date keeps its clock time
    r"|(?:\+ +(?=\d))?\S+"  # a balance's sign keeps its digits
)
_WORD = re.compile(r'"[^"]*"|(?:[^\s\[(]|\[[^\]]{0,40}\]|\([^)]{0,40}\))+|\S+')


def split_on_spaces(lines: list[str]) -> tuple[list[list[str]], set[int]]:
    """The rows, and the numbers of those whose cells cannot be told to their columns."""
    lines = [line.expandtabs().rstrip() for line in lines]
    spans = {index: found for index, line in enumerate(lines) if (found := _data_spans(line))}
    counts = Counter(_up_to_last_value(lines[index], found) for index, found in spans.items())
    width = max((count for count, times in counts.items() if times > len(spans) / 10), default=0)
    full = [index for index, found in spans.items() if _up_to_last_value(lines[index], found) >= width]
    padded = any("  " in lines[index] for index in full)
    extents = [
        (min(spans[index][column][0] for index in full), max(spans[index][column][1] for index in full))
        for column in range(width)
    ]
    rows, unplaced = [], set()
    for index, line in enumerate(lines):
        if index not in spans:
            rows.append(trimmed(_names(line, width)))
            continue
        found = spans[index]
        cells = [line[start:end].strip('"') for start, end in found]
        if len(found) >= width and (_up_to_last_value(line, found) >= width or not padded):
            rows.append(trimmed([*cells[:width], " ".join(cells[width:])]))
        elif padded and (placed := _by_position(cells, found, extents)):
            rows.append(trimmed(placed))
        else:
            rows.append(trimmed(cells))
            unplaced.add(index + 1)
    return rows, unplaced


def _data_spans(line: str) -> list[Span]:
    """Where the cells are, if one of the first three is a value and this is no header."""
    matches = list(_CELL.finditer(line))
    values = any(is_value(match[0].strip('"')) for match in matches[:3])
    named = matches and not is_value(matches[0][0].strip('"')) and re.search(r"[\[(]\S+[\])]", line)
    return [match.span() for match in matches] if values and not named and line[0] != "#" else []


def _up_to_last_value(line: str, spans: list[Span]) -> int:
    """How many cells come before the remark, which starts at the first two words in a row."""
    count, words = 0, 0
    for number, (start, end) in enumerate(spans, 1):
        if is_value(line[start:end].strip('"')):
            count, words = number, 0
        elif (words := words + bool(count and line[start:end].isalpha() and end - start > 1)) == 2:
            break
    return count


def _by_position(cells: list[str], spans: list[Span], extents: list[Span]) -> list[str] | None:
    placed = [""] * (len(extents) + 1)
    for cell, (start, end) in zip(cells, spans, strict=True):
        under = [column for column, (left, right) in enumerate(extents) if start < right and end > left]
        if start > extents[-1][1] and not is_value(cell) or placed[-1]:
            placed[-1] = f"{placed[-1]} {cell}".strip()
        elif len(under) == 1 and not placed[under[0]]:
            placed[under[0]] = cell
        else:
            return None
    return placed


def _names(line: str, width: int) -> list[str]:
    """Cut a line of text into names: at wide gaps if there are enough, and else after each unit."""
    line = re.sub(r"(?i)\b(date) +(time)\b", r"\1_\2", line.strip().lstrip("#% "))
    if len(wide := re.split(r" {2,}", line)) >= width:
        return [name.strip('"') for name in wide]
    names: list[str] = []
    bracketed = bool(re.search(r"[\])]", line)) and '"' not in line
    for word in _WORD.findall(line):
        last = names[-1] if names else "]"
        ended = last[-1] in "])" or (last.casefold() in STANDS_ALONE and len(word) > 2)
        if (word[0] in "[(" and last[-1] not in "])") or (bracketed and not ended):
            names[-1] += f" {word}"
        else:
            names.append(word.strip('"') or " ")
    return names
