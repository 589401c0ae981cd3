"""Running pdflatex and Chromium on what reactdsl writes."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

_HAS_PGF = shutil.which("kpsewhich") and subprocess.run(["kpsewhich", "pgf.sty"], capture_output=True).stdout

needs_pdflatex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
needs_pgf = pytest.mark.skipif(not _HAS_PGF, reason="pdflatex with the package pgf is not installed")
needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")


def compile_latex(document, folder):
    (folder / "page.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "page.tex"]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="latin-1", check=False)
    assert done.returncode == 0, done.stdout[-2000:]
    log = (folder / "page.log").read_text(encoding="latin-1")
    assert [line for line in log.splitlines() if "Overfull" in line or "Missing character" in line] == []


def in_chromium(frames, function, folder):
    """What a JavaScript function returns for the document of each (file, width), once it has loaded."""
    tags = "".join(f'<iframe src="{file.as_uri()}" width="{width}"></iframe>' for file, width in frames)
    documents = "[...document.querySelectorAll('iframe')].map(frame => frame.contentDocument)"
    script = f"onload = () => out.textContent = JSON.stringify({documents}.map({function}))"
    (folder / "frames.html").write_text(f'<!DOCTYPE html>{tags}<pre id="out"></pre><script>{script}</script>')
    switches = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    switches += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *switches,
        f"--user-data-dir={folder / 'profile'}",
        (folder / "frames.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return json.loads(html.unescape(re.search('<pre id="out">(.*?)</pre>', done.stdout)[1]))
