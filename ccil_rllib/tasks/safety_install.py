"""Finding Safety-Gymnasium, or installing it into the cache.

It cannot be a declared dependency: it pins versions of Gymnasium and MuJoCo that RLlib excludes. Its wheel
goes into a folder of its own, so `pip check` does not see it.
"""

import functools
import importlib.util
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from filelock import FileLock

from ccil_rllib.errors import UserError
from ccil_rllib.files import cache_dir, write_text

PACKAGE = "safety_gymnasium"
VERSION = "1.0.0"
WHEEL_SHA256 = "1efb19de9316bde563df887660e6be0da98e3962058fe60a0f8db5bffb9e0fe0"


@functools.cache
def package_dir() -> Path:
    """The folder of the `safety_gymnasium` package. Nothing is imported."""
    installed = importlib.util.find_spec(PACKAGE)
    if installed and installed.origin:
        return Path(installed.origin).parent
    target = cache_dir() / f"safety-gymnasium-{VERSION}"
    if not (target / PACKAGE).is_dir():
        with FileLock(f"{target}.lock"):
            if not (target / PACKAGE).is_dir():
                _install(target)
    return target / PACKAGE


def _install(target: Path) -> None:
    print(f"Installing Safety-Gymnasium {VERSION} into {target} (once).", file=sys.stderr)
    requirements = target.with_name(f"{target.name}.txt")
    write_text(requirements, f"safety-gymnasium=={VERSION} --hash=sha256:{WHEEL_SHA256}\n")
    scratch = target.with_name(f"{target.name}.partial")
    shutil.rmtree(scratch, ignore_errors=True)
    command = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--require-hashes",
        "-r",
        str(requirements),
    ]
    options = ["--no-compile", "--retries", "1", "--disable-pip-version-check", "--target", str(scratch)]
    result = subprocess.run([*command, *options], capture_output=True, text=True)
    if result.returncode != 0:
        shutil.rmtree(scratch, ignore_errors=True)
        cause = (result.stderr.strip().splitlines() or ["no output"])[-1]
        raise UserError(
            f"The navigation tasks need Safety-Gymnasium, and pip could not install it ({cause}).\n"
            f"On a machine with network access run:\n  pip download --no-deps safety-gymnasium=={VERSION}\n"
            "Copy the wheel into the current folder here, then run:\n  "
            + shlex.join([*command, "--no-index", "--find-links", ".", "--target", str(target)])
        )
    shutil.rmtree(target, ignore_errors=True)
    scratch.rename(target)


if __name__ == "__main__":
    package_dir()
