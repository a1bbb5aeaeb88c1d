"""The blocks of code in the manual."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent
# A comment just above a block can give the reason why no test runs it.
BLOCK = re.compile(r"^(<!-- not run: .+ -->\n)?```(python|sh)\n((?:.*\n)+?)```$", re.MULTILINE)
BLOCKS = {
    str(path.relative_to(ROOT)): BLOCK.findall(path.read_text(encoding="utf-8"))
    for path in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")])
}
