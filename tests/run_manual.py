"""Run the code in the docs, and the notebooks: python -m tests.run_manual [NAME ...]"""

import re
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]

# These use the names that the earlier ones define. Every other page runs alone.
CHAIN = ("running", "results", "layers", "model", "saving")


def run_pages(pages):
    names = {}
    for page in pages:
        text = (ROOT / "docs" / f"{page}.md").read_text(encoding="utf-8")
        for block in re.findall("```python\n(.*?)```", text, re.DOTALL):
            exec(compile(block, f"{page}.md", "exec"), names)


def main(chosen):
    pages = sorted(path.stem for path in (ROOT / "docs").glob("*.md"))
    # It needs a service, so the tests run it against their stand-in.
    pages.remove("first_run")
    notebooks = sorted(path.stem for path in (ROOT / "tutorials").glob("*.ipynb"))
    if unknown := sorted(chosen - {*pages, *notebooks}):
        sys.exit(f"the pages and notebooks are {', '.join(pages + notebooks)}, got {unknown}")
    chosen = chosen or {*pages, *notebooks}
    for group in (CHAIN, *([page] for page in pages if page not in CHAIN)):
        if chosen.intersection(group):
            run_pages(group)
    for name in filter(chosen.__contains__, notebooks):
        start = time.perf_counter()
        notebook = nbformat.read(ROOT / "tutorials" / f"{name}.ipynb", 4)
        NotebookClient(notebook, timeout=900).execute()
        print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main(set(sys.argv[1:]))
