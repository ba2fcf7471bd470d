"""Run the notebooks and the code in the docs: python -m tests.run_manual"""

import re
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]

# Later pages use the names that earlier ones define.
PAGES = ("running", "results", "layers", "model", "saving")

if __name__ == "__main__":
    names = {}
    for page in PAGES:
        text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        for block in re.findall("```python\n(.*?)```", text, re.DOTALL):
            exec(compile(block, f"{page}.md", "exec"), names)
    for path in sorted((ROOT / "tutorials").glob("*.ipynb")):
        start = time.perf_counter()
        NotebookClient(nbformat.read(path, 4), timeout=900).execute()
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)
