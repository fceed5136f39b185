"""Check that a Pi needs no compiler: `python deploy/check_wheels.py` asks pip's package index."""

import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

# The Python and glibc 2.x of 64-bit Raspberry Pi OS and Debian.
SYSTEMS = {"Debian 12": ("3.11", 36), "Debian 13": ("3.13", 41)}
OLDEST_GLIBC = 17


def resolve(requirements: list[str], python: str, glibc: int) -> list[str]:
    """The wheels that pip would install on aarch64. Exits with pip's message if one is missing."""
    platforms = [f"manylinux_2_{minor}_aarch64" for minor in range(glibc, OLDEST_GLIBC - 1, -1)]
    with tempfile.TemporaryDirectory() as target:
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run", "--report=-"]
        command += ["--only-binary=:all:", f"--python-version={python}", f"--target={target}"]
        command += [f"--platform={name}" for name in (*platforms, "manylinux2014_aarch64")]
        result = subprocess.run([*command, *requirements], capture_output=True, text=True)
    if result.returncode:
        sys.exit(f"Python {python} on aarch64: {result.stderr.strip()}")
    report = json.loads(result.stdout)
    return sorted(item["download_info"]["url"].rpartition("/")[2] for item in report["install"])


def main() -> None:
    """Print each system's compiled wheels."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    for system, (python, glibc) in SYSTEMS.items():
        wheels = resolve(project["dependencies"], python, glibc)
        print(f"{system}, Python {python}: all {len(wheels)} packages have a wheel")
        for wheel in wheels:
            if "aarch64" in wheel:
                print(f"  {wheel}")


if __name__ == "__main__":
    main()
