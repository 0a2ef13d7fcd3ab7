"""Hidden rows, merged cells and number formats, from the records of an xls file."""

import struct
from collections.abc import Iterator

from rewet_opt.measurements.lab_files.sheet_marks import Marks

# Records of an xls file, as [MS-XLS] names them.
_BOF, _BOUND_SHEET, _FORMAT, _XF, _ROW, _COL_INFO, _MERGE_CELLS = 0x809, 0x85, 0x41E, 0xE0, 0x208, 0x7D, 0xE5
_EOF, _NUMBER, _RK, _FORMULA, _MUL_RK = 0xA, 0x203, 0x27E, 0x6, 0xBD
_BUILT_IN_FORMATS = {9: "0%", 10: "0.00%", 45: "mm:ss", 47: "mm:ss.0"}


def xls_marks(content: bytes) -> list[Marks]:
    try:
        return list(_xls_sheets(_workbook_stream(content)))
    except struct.error:
        raise ValueError("a record is cut short") from None


def _workbook_stream(content: bytes) -> bytes:
    """An xls file is a small file system, whose files are chains of sectors: see [MS-CFB]."""
    size = 1 << min(content[30], 12)
    sectors = content[size:]
    directory, _, small_below, small_links, _, more = struct.unpack_from("<6I", content, 48)
    holders = list(_links(content[76:512]))  # the sectors that hold the links of all the others
    while more * size < len(sectors) and len(holders) < len(sectors) // size:
        *listed, more = _links(sectors[more * size : (more + 1) * size])
        holders += listed
    links = _links(b"".join(sectors[each * size : (each + 1) * size] for each in holders))
    entries = list(struct.iter_unpack("<64s52xII4x", _chain(sectors, size, links, directory)))
    for name, start, length in entries:
        if name.decode("utf-16-le", "replace").lower().startswith(("workbook\0", "book\0")):
            if length >= small_below:
                return _chain(sectors, size, links, start)
            small = _chain(sectors, size, links, entries[0][1])
            return _chain(small, 64, _links(_chain(sectors, size, links, small_links)), start)
    raise ValueError("it holds no workbook")


def _links(data: bytes) -> tuple[int, ...]:
    return struct.unpack_from(f"<{len(data) // 4}I", data)


def _chain(sectors: bytes, size: int, links: tuple[int, ...], at: int) -> bytes:
    parts = {}
    while at < len(links):
        if at in parts:
            raise ValueError("a chain of sectors is a loop")
        parts[at] = sectors[at * size : (at + 1) * size]
        at = links[at]
    return b"".join(parts.values())


def _records(stream: bytes, start: int) -> Iterator[tuple[int, bytes]]:
    """Those of the part that begins at `start`, with those of any chart in it."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<HH", stream, start)
        if (depth := depth + (kind == _BOF) - (kind == _EOF)) <= 0:
            return
        if depth == 1:
            yield kind, stream[start + 4 : start + 4 + size]
        start += 4 + size


def _xls_sheets(stream: bytes) -> Iterator[Marks]:
    formats, styles, starts = dict(_BUILT_IN_FORMATS), [], []
    for kind, data in _records(stream, 0):
        if kind == _FORMAT:
            formats[struct.unpack_from("<H", data)[0]] = data[4:].replace(b"\0", b"").decode("latin-1")
        elif kind == _XF:
            styles.append(struct.unpack_from("<H", data, 2)[0])
        elif kind == _BOUND_SHEET:
            starts.append(struct.unpack_from("<I", data)[0])
    for start in starts:
        marks = Marks()
        for kind, data in _records(stream, start):
            words = struct.unpack_from(f"<{len(data) // 2}H", data)
            if kind == _ROW and words[6] & 0x20:
                marks.hidden_rows.add(words[0] + 1)
            elif kind == _COL_INFO and words[4] & 1:
                marks.hidden_columns.update(range(words[0] + 1, words[1] + 2))
            elif kind == _MERGE_CELLS:
                areas = zip(words[1::4], words[2::4], words[3::4], strict=True)
                marks.merged += [(top + 1, bottom + 1, column + 1) for top, bottom, column in areas]
            elif kind in (_NUMBER, _RK, _FORMULA, _MUL_RK):
                for column, style in enumerate(
                    words[2:-1:3] if kind == _MUL_RK else words[2:3], words[1] + 1
                ):
                    marks.formats[words[0] + 1, column] = formats.get(styles[style], "")
        yield marks
