"""Writes the files beside it, with pyarrow, openpyxl and zstandard from PyPI."""

import bz2
import lzma
import uuid
import zipfile
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import zstandard

HERE = Path(__file__).parent
TEXT = b"id,name\n007,Bond\n8,Ada\n"
MOMENT = datetime.fromisoformat("2024-02-29 13:05:09.250")

for name, pack in [
    ("bz2", bz2.compress),
    ("xz", lzma.compress),
    ("zst", zstandard.compress),
]:
    # Two streams, as parallel compressors write.
    (HERE / f"t.csv.{name}").write_bytes(pack(TEXT[:12]) + pack(TEXT[12:]))
(HERE / "bomb.txt.zst").write_bytes(
    zstandard.compress((b"a" * 9999 + b"\n") * 100_000, 19)
)

for name, members in [
    ("one", ["d/", "d/t.csv", "__MACOSX/._t.csv"]),
    ("two", ["t.csv", "README"]),
]:
    with zipfile.ZipFile(HERE / f"{name}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for member in members:
            archive.writestr(member, TEXT if member.endswith("t.csv") else "")

columns = {
    "id": ["007", '#8,"'],
    "count": [2**62 + 1, None],
    "price": [Decimal("1.50"), Decimal("-0.05")],
    "ratio": [0.1, 2.0],
    "day": [date(2024, 2, 29), date(1969, 12, 31)],
    "seen": pa.array([MOMENT, None], pa.timestamp("ns")),
    "uuid": pa.array([uuid.UUID(int=255).bytes, None], pa.uuid()),
    "tags": [["a", "b"], []],
}
pq.write_table(
    pa.table(columns), HERE / "t.parquet", compression="zstd", row_group_size=1
)

book = openpyxl.Workbook()
sheet = book.active
sheet.title = "People"
rows = [
    ["Staff, 2024"],
    [],
    ["id", "zip", "day", "share", "phone", "sum", "ok"],
    ["007", 501, date(2024, 2, 29), 0.256, 12025550100123, 0.1 + 0.2, True],
    ["8", None, date(1999, 1, 2)],
]
for row in rows:
    sheet.append(row)
for cell, code in [("B4", "00000"), ("C5", "d mmm yyyy"), ("D4", "0.0%")]:
    sheet[cell].number_format = code
book.create_sheet("Empty")
book.save(HERE / "one.xlsx")
book.create_sheet("Other").append(["name"])
book.save(HERE / "two.xlsx")

# Written as a stream, a sheet states no range.
book = openpyxl.Workbook(write_only=True)
sheet = book.create_sheet()
for row in [[], [None, "id", "name"], [None, "007", "Bond"]]:
    sheet.append(row)
book.save(HERE / "offset.xlsx")
