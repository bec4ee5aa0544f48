"""Writes the files beside it, with pyarrow, openpyxl and zstandard from PyPI.

It also runs Node, which must find the package numfmt.
"""

import bz2
import gzip
import json
import lzma
import random
import subprocess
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

book = openpyxl.Workbook()
sheet = book.active
for row in [["k", "v", "pay"], ["sum", "=1+1", 5], ["gone", 7], ["day", 45351.5]]:
    sheet.append(row)
sheet.row_dimensions[3].hidden = sheet.column_dimensions["C"].hidden = True
sheet["B3"].number_format = ";;;"
sheet["B4"].number_format = "0"
sheet["B4"]._style.numFmtId = 31
book.save(HERE / "unseen.xlsx")

EXACT = datetime.fromisoformat("2024-02-29 13:05:09.123456")
columns = {
    "ip": [b"hell", b"\n\0\0\1"],
    "word": [b"ab", b"cd"],
    "instant": pa.array([EXACT, None], pa.timestamp("us", "UTC")),
    "times": pa.array([[EXACT], []], pa.list_(pa.timestamp("ns"))),
    "owner": pa.StructArray.from_arrays(
        [pa.array([1, 2]), pa.array([uuid.UUID(int=255).bytes, None], pa.uuid())],
        ["n", "u"],
    ),
}
pq.write_table(pa.table(columns), HERE / "types.parquet")
pq.write_table(
    pa.table({"k": ["a", "b", "c"], "at": [[EXACT, MOMENT], None, [EXACT]]}),
    HERE / "int96.parquet",
    use_deprecated_int96_timestamps=True,
    row_group_size=2,
)
pq.write_table(
    pa.table({"k": ["a"], "dose": ["500 mg"]}),
    HERE / "crc.parquet",
    compression="none",
    write_page_checksum=True,
    write_statistics=False,
)

(HERE / "padded.csv.gz").write_bytes(
    gzip.compress(TEXT[:12], mtime=0) + gzip.compress(TEXT[12:], mtime=0) + bytes(500)
)
long = zstandard.ZstdCompressionParameters(window_log=31)
packer = zstandard.ZstdCompressor(compression_params=long).compressobj()
(HERE / "long.csv.zst").write_bytes(packer.compress(TEXT) + packer.flush())

# What numfmt, a second implementation of number formats, makes of a seeded sweep.
NUMBERS = [
    *["0", "0.00", "0.##", "#.00", "00000", "#,##0", "#,##0.00", "0%", "0.0%"],
    *['0,,"M"', '0.0,"k"', "0.000000000000", "0.00E+00", "##0.0E+0", "000-0000"],
    *["$#,##0.00;($#,##0.00)", '#,##0.00 "€"', "#,##0_);[Red](#,##0)", "+0.0;-0.0;0"],
    *['_(* #,##0.00_);_(* (#,##0.00);_(* "-"??_);_(@_)', '[>=1000]0,"k";0', "0.0??"],
]
DATES = [
    *["yyyy-mm-dd", "m/d/yy", "ddd d mmm yyyy", "dddd, mmmm dd", "h:mm AM/PM"],
    *["yyyy-mm-dd h:mm:ss", "hh:mm:ss.00", "[h]:mm:ss", "[mm]:ss", "mm:ss.0"],
]
rng = random.Random(28)
cases = []
for code in NUMBERS:
    for _ in range(40):
        digits = rng.choice([5, 95, 995, 99995, rng.randrange(10**4), 10**12 - 1])
        digits += 10 ** len(str(digits)) * rng.choice([0, rng.randrange(100)])
        cases.append([code, float(f"{rng.choice('++-')}{digits}e{rng.randint(-7, 2)}")])
for code in ["# ?/?", "# ??/??", "# ?/8"]:
    cases += [[code, round(rng.uniform(-99, 99), 3)] for _ in range(20)]
for code in DATES:
    for _ in range(40):
        day = rng.choice([rng.randrange(1, 70), 45351, rng.randrange(2958464)])
        second = rng.choice([0, 43200, 86399.7, rng.uniform(0, 86400)])
        cases.append([code, day + second / 86400])
SCRIPT = """for (const [code, value] of JSON.parse(fs.readFileSync(0))) console.log(
    [code, value, require("numfmt").format(code, value).trim()].join("\\t"))"""
shown = subprocess.check_output(
    ["node", "-e", SCRIPT], input=json.dumps(cases).encode()
)
(HERE / "shown.tsv.gz").write_bytes(gzip.compress(shown, mtime=0))
