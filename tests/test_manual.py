"""Follow the README and the tutorial in an empty folder, as a new user would.

Every `vinestress` command and Python block is run, and a TOML block that starts with a file's name is saved as that
file. Two things make it cheaper. Sweeps take the local engine, which computes the same cube; tests/flows starts the
servers of the default one. And the demo's spec is edited to refit monthly, as its user may do.
"""

import re
import shlex
from functools import partial
from pathlib import Path

import pytest

import vinestress
from vinestress.data.demo import write_demo

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
SHELLS = ("", "sh", "bash", "shell", "console")
WITH_ENGINE = ("demo", "run", "daily", "whatif")


def write_quick_demo(*arguments, **options):
    spec = write_demo(*arguments, **options)
    spec.write_text(spec.read_text(encoding="utf-8").replace('refit = "weekly"', 'refit = "monthly"'), encoding="utf-8")
    return spec


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if re.match(r"(\$ )?((\S*/)?vinestress|cd) ", line):
            program, *words = shlex.split(line.removeprefix("$ "), comments=True)
            yield Path(program).name, words


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_every_step_works(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(vinestress, "run", partial(vinestress.run, engine="local"))
    monkeypatch.setattr("plotly.io.show", lambda *_, **__: None)
    monkeypatch.setattr("vinestress.data.demo.write_demo", write_quick_demo)
    names, followed = {}, []
    for language, block in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(block, page, "exec"), names)
        elif language == "toml" and (file := re.match(r"# (\S+\.toml)\n", block)):
            Path(file[1]).write_text(block, encoding="utf-8")
        elif language in SHELLS:
            # `make demo` installs and then runs this, and the commands after it read what it wrote.
            for program, words in commands(re.sub(r"^(\$ )?make demo\b", "vinestress demo", block, flags=re.MULTILINE)):
                if program == "cd":
                    monkeypatch.chdir(words[0] if Path(words[0]).is_dir() else ".")
                    continue
                outcome = cli(*words, *(["--engine", "local"] if words[0] in WITH_ENGINE else []))
                assert outcome.status == 0, f"vinestress {shlex.join(words)}\n{outcome.err}"
                assert outcome.out or outcome.err
                followed.append(words[0])
    assert followed
    assert list(tmp_path.rglob("report.html"))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)
def test_every_link_leads_to_a_file(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!\w+:)([^)#\s]+\.\w+)(?:#[^)]*)?\)", re.sub(r"`[^`\n]*`", "", prose))
    assert [target for target in targets if not (page.parent / target).exists()] == []
