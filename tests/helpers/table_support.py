"""Small tables in the formats and packings that users have."""

import bz2
import gzip
import io
import lzma
import struct
import zipfile

import openpyxl
import pyarrow


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


PACKINGS = {
    "plain": bytes,
    "gzip": lambda content: gzip.compress(content, mtime=0),
    "bzip2": bz2.compress,
    "xz": lambda content: lzma.compress(content, preset=0),
    "zstd": lambda content: pyarrow.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped({"set/README.txt": "About", "set/table": content}),
}


def xlsx(rows):
    book = openpyxl.Workbook()
    book.active.append(["A sheet of notes"])
    sheet = book.create_sheet()
    for row in rows:
        sheet.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def ods(table, columns=1, rows=1):
    """Each cell is repeated `columns` times, and each row `rows` times."""

    def cell(value):
        kind = 'o:value-type="string"'
        if not isinstance(value, str):
            kind = f'o:value-type="float" o:value="{value}"'
        repeats = f't:number-columns-repeated="{columns}"'
        return f"<t:table-cell {kind} {repeats}><x:p>{value}</x:p></t:table-cell>"

    padding = '<t:table-cell t:number-columns-repeated="16000"/>'
    body = "".join(
        f'<t:table-row t:number-rows-repeated="{times}">{"".join(map(cell, row))}{padding}'
        "</t:table-row>"
        for row, times in [*((row, rows) for row in table), ([], 1_000_000)]
    )
    spaces = " ".join(
        f'xmlns:{short}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for short, name in (("o", "office"), ("t", "table"), ("x", "text"))
    )
    return zipped(
        {"content.xml": f'<o:body {spaces}><t:table t:name="a">{body}</t:table></o:body>'}
    )


def xls(rows):
    """BIFF8 records in a compound file of 512-byte sectors."""

    def record(code, data=b""):
        return struct.pack("<HH", code, len(data)) + data

    def begin(kind):
        return record(0x809, struct.pack("<HHHHII", 0x600, kind, 0, 1997, 0, 0))

    def cell(row, column, value):
        place = struct.pack("<HHH", row, column, 0)
        if isinstance(value, str):
            text = struct.pack("<HB", len(value), 1) + value.encode("utf-16-le")
            return record(0x204, place + text)
        return record(0x203, place + struct.pack("<d", value))

    def entry(name, kind, child, start, size):
        title = f"{name}\0".encode("utf-16-le")
        return struct.pack(
            "<64sHBBiii36xii4x", title, len(title), kind, 1, -1, -1, child, start, size
        )

    book = begin(5) + record(0x85, struct.pack("<IHBB", 37, 0, 1, 0) + b"a") + record(10)
    cells = (cell(r, c, value) for r, row in enumerate(rows) for c, value in enumerate(row))
    stream = (book + begin(16) + b"".join(cells) + record(10)).ljust(4096, b"\0")
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H10x9i", 0x3E, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0
    )
    chain = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return (
        header.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + folder.ljust(512, b"\0") + stream
    )
