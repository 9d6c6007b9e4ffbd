"""Runs the commands of docs/language-model.md, on a little text and for a moment."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from corpora import ROOT, declaration


def shell(script: str, folder: Path) -> str:
    """With only the package that pip put in the folder, not the source."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PATH": path, "PYTHONPATH": str(folder / "site")}
    result = subprocess.run(["sh", "-ec", script], cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


def blocks(page: str, language: str) -> list[str]:
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)


@pytest.fixture(scope="module")
def clone(tmp_path_factory: pytest.TempPathFactory) -> Path:
    folder = tmp_path_factory.mktemp("clone")
    (folder / "python").symlink_to(ROOT / "python")
    shell("pip install --quiet --no-deps --target site ./python", folder)
    return folder


def test_the_tutorial(clone: Path) -> None:
    install, download, train, write = blocks("language-model.md", "sh")
    assert 'pip install "./python[hf]"' in install
    shell(download, clone)
    for speech in sorted((clone / "speeches").glob("*.txt"))[5:]:
        speech.unlink()
    assert "--minutes 3" in train
    printed = shell(train.replace("--minutes 3", "--minutes 0.1"), clone)
    # Guessing among ASCII alone would cost 7 bits.
    assert float(re.findall(r"([\d.]+) bits a character", printed)[-1]) < 4
    assert re.match(r"The people of the United States \S+ \S+ \S+", shell(write, clone))


def test_the_reference(clone: Path, fixtures: Path) -> None:
    (clone / "shards").symlink_to(fixtures / "words-int8")
    snippets = "\n".join(blocks("python.md", "python"))
    # The texts are the user's, and the pretrained model has a test of its own.
    texts = f"texts = {declaration('eng').splitlines()[:16]!r}\n"
    (clone / "snippets.py").write_text(texts + re.sub(r".*from_backbone.*", "", snippets))
    assert "Une unité lexicale" in shell("python snippets.py", clone)
    assert (clone / "my-llama/model.safetensors").exists()
