"""Writes the test vectors into a folder, from docs/formats.md and docs/protocol.md alone.

It shares no code with pirx, whose tests read what it writes: python write.py FOLDER
"""

import json
import sys
from pathlib import Path

import hidden
import queries
import tables

if __name__ == "__main__":
    for name, vectors in (queries.FILES | tables.FILES | hidden.FILES).items():
        path = Path(sys.argv[1], f"{name}.json")
        path.write_text(json.dumps(vectors, indent=1) + "\n", encoding="ascii")
