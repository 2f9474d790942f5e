"""The OpenAPI document, held against the server by Schemathesis and against the manual."""

import re
import subprocess
import sys
from pathlib import Path

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(serve, tmp_path):
    api = serve(pace=0.001)
    api.reserve()
    api.call("POST", "plans?wait=100")
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{api.url}/openapi.json", "--checks", CHECKS]
    command += ["--seed", "1", "--max-examples", "15", "--phases", "coverage,fuzzing", "--generation-database", "none"]
    command += ["--exclude-path", "/api/v1/events", "--suppress-health-check", "all", "--request-timeout", "60"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 500


def test_the_manual_lists_every_route(api):
    manual = (Path(__file__).parents[2] / "docs" / "rest.md").read_text()
    for path, methods in api.get("/openapi.json")["paths"].items():
        for method in methods:
            assert f"`{method.upper()} {path.removeprefix('/api/v1/')}`" in manual
