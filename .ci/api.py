"""Lists every signature that `cargo doc` shows, a line each: python api.py target/doc

`released.api` is that list for the last release. Each of its lines must still be there.
"""

import html
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# Types whose first names are now aliases.
RENAMED = re.compile(r"\b(Connector|CodedNetwork)\b")


def text(markup: str) -> str:
    markup = re.sub(r"<summary.*?</summary>", "", markup)
    return RENAMED.sub("Network", html.unescape(re.sub(r"<[^>]*>", "", markup)))


def signatures(page: str) -> Iterator[str]:
    page = page.split('id="blanket-implementations"')[0].split('id="implementors"')[0]
    for declaration in re.findall(
        r'<pre class="rust item-decl">(.*?)</pre>', page, re.DOTALL
    ):
        lines = (line.strip() for line in re.split(r"[\n{}]", text(declaration)))
        yield from (
            line.rstrip(",")
            for line in lines
            if re.search(r"\w", line) and "/*" not in line
        )
    for header in re.findall(r'class="code-header">(.*?)</h[34]>', page, re.DOTALL):
        line = " ".join(text(header).split()).replace("( ", "(").replace(", )", ")")
        # A trait's own methods follow from the line that implements it.
        if line.startswith(("pub ", "impl")) and not re.search(
            r"!|Freeze|UnsafeUnpin", line
        ):
            yield line


def main(docs: Path) -> None:
    lines = set()
    for crate in ["pirx", "pirx_server"]:
        for name in re.findall(
            r'<li><a href="([^"#]+)">', (docs / crate / "all.html").read_text()
        ):
            item = f"{crate}/{name.removesuffix('.html')}"
            lines |= {
                f"{item}: {line}"
                for line in signatures((docs / crate / name).read_text())
            }
    print(*sorted(lines), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
