"""`taktlog new`."""

import re
import string
from pathlib import Path
from typing import Annotated

import typer

import taktlog

app = typer.Typer(help="Start a plugin of your own.")

_TEMPLATES = Path(__file__).with_name("exporter_template")
_FILES = {
    "pyproject.toml": "pyproject.txt",
    "README.md": "readme.txt",
    "deployment.toml": "deployment.txt",
    "$module.py": "plugin.txt",
    "tests/test_$module.py": "test.txt",
}


@app.command()
def exporter(
    name: Annotated[str, typer.Argument(help="Its `type` in a deployment, and its new folder.")],
) -> None:
    """Write a working exporter package, with a test."""
    if len(name) > 60 or not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*([-_][A-Za-z0-9]+)*", name):
        raise taktlog.InputError(
            f"{name[:70]!r} cannot be a plugin's name; use up to 60 letters, digits, - and _, "
            'as in "my-historian"'
        )
    folder, plugin = Path(name), name.lower()
    if plugin in taktlog.Plugins.installed():
        raise taktlog.InputError(f'a plugin "{plugin}" is installed already; choose another name')
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise taktlog.InputError(f"{folder} exists already; choose another name, or remove it")
    words = re.split("[-_]", plugin)
    fields = {
        "name": plugin,
        "module": "_".join(["taktlog", *words]),
        "distribution": "-".join(["taktlog", *words]),
        "cls": "".join(map(str.capitalize, words)) + "Exporter",
    }
    for target, template in _FILES.items():
        path = folder / string.Template(target).substitute(fields)
        path.parent.mkdir(parents=True, exist_ok=True)
        text = string.Template((_TEMPLATES / template).read_text(encoding="utf-8"))
        path.write_text(text.substitute(fields), encoding="utf-8")
        print(path)
    print(f"\nNext:\n  cd {folder}\n  pip install -e '.[test]'\n  pytest")
