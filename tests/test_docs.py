"""The code in README.md and docs/ runs.

The blocks of a page run in order, in a folder that holds only the run files of examples/ and
deploy/. Python blocks share one namespace. A TOML block that begins with `# NAME.toml` is saved
under that name. Of a shell block, the `tlevy` commands run. A block is left out if the line before
it is `<!-- not run: REASON -->`.
"""

import re
import shlex
import shutil
import sys
import textwrap

import pytest

from tests.cli.programs import ROOT, call

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?P<skip><!-- not run: \S.*-->\s*)?^ *```(?P<language>\w*)\n(?P<code>(?s:.*?))^ *```$",
    re.MULTILINE,
)


def statements(text, name):
    """The blocks of a page as Python statements, whose tracebacks name the page's own lines."""
    for block in BLOCK.finditer(text):
        code, language = textwrap.dedent(block["code"]), block["language"]
        if block["skip"]:
            continue
        if language == "python":
            padded = "\n" * text.count("\n", 0, block.start("code")) + code
            yield f"exec(compile({padded!r}, {name!r}, 'exec'), page)"
        elif language == "toml" and (file := re.match(r"# (\S+\.toml)\n", code)):
            yield f"pathlib.Path({file[1]!r}).write_text({code!r}, encoding='utf-8')"
        elif language in ("sh", "bash", "shell", "console"):
            for line in code.replace("\\\n", " ").splitlines():
                if command := re.match(r"(?:\$ )?(?:\.venv/bin/)?(tlevy .*)", line):
                    yield f"subprocess.run({shlex.split(command[1], comments=True)!r}, check=True)"


def run_page(text, name, folder):
    for run_file in [*ROOT.glob("examples/*.toml"), *ROOT.glob("deploy/*.toml")]:
        (folder / run_file.parent.name).mkdir(exist_ok=True)
        shutil.copy(run_file, folder / run_file.parent.name)
    script = ["import pathlib, subprocess", "page = {'__name__': '__main__'}"]
    script += statements(text, name)
    # A process of its own, since a page may start a cluster or change Dask's configuration.
    return call(sys.executable, "-c", "\n".join(script), cwd=folder, check=False)


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?", text)]


def pages_with_code():
    for page in PAGES:
        if any(statements(page.read_text(encoding="utf-8"), page.name)):
            yield pytest.param(page, id=page.name, marks=pytest.mark.slow)


@pytest.mark.parametrize("page", list(pages_with_code()))
def test_the_code_of_a_page_runs(page, tmp_path):
    done = run_page(page.read_text(encoding="utf-8"), str(page), tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Warning:" not in done.stderr
    if page.name == "tutorial.md":  # it shows what it prints, and the pictures that it saves
        text = page.read_text(encoding="utf-8")
        shown = [block["code"] for block in BLOCK.finditer(text) if block["language"] == "text"]
        assert numbers(done.stdout) == pytest.approx(numbers("".join(shown)), rel=0.01)
        pictures = re.findall(r"\(images/(.*)\)", text)
        assert sorted(pictures) == sorted(path.name for path in tmp_path.glob("*.png"))


@pytest.mark.parametrize(
    ("text", "passes"),
    [
        ("```python\nx = 1\n```\n\n```python\nassert x == 1\n```\n", True),
        ("```python\nx = 1\n```\n\n```python\nassert x == 2\n```\n", False),
        ("<!-- not run: it fails -->\n```python\n1 / 0\n```\n", True),
        ("<!-- not run: it fails -->\n```python\n1 / 0\n```\n```python\n1 / 0\n```\n", False),
        ("```sh\nmake nothing\ntlevy --version  # a comment\n```\n", True),
        ("```sh\ntlevy --no-such-option\n```\n", False),
    ],
)
def test_a_page_fails_exactly_when_a_block_that_runs_does(text, passes, tmp_path):
    assert (run_page(text, "page.md", tmp_path).returncode == 0) == passes


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_lead_to_files(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    targets = re.findall(r"\]\((?!\w+:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
