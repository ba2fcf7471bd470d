"""Print the lowest version that pyproject.toml allows of each dependency, as pip's constraints."""

import re
from pathlib import Path

text = (Path(__file__).parents[1] / "pyproject.toml").read_text()
needed = text[text.index("dependencies = [") : text.index("\ntest = ")]
for name, version in re.findall(r'"([\w-]+)(?:\[\w+\])?>=([\d.]+)', needed):
    print(f"{name}=={version}")
