"""The name of this machine's processor. A run's time depends on it, and through rounding so do its scores."""

import platform
import re
from pathlib import Path


def processor(info: Path = Path("/proc/cpuinfo")) -> str:
    """With its family and model, since a virtual machine's name for it may be only the brand."""
    try:
        fields = dict(re.findall(r"^(.*?)[ \t]*: (.*)", info.read_text(errors="replace"), re.MULTILINE))
    except OSError:
        fields = {}
    if {"model name", "cpu family", "model"} <= fields.keys():
        return f"{fields['model name']} (family {fields['cpu family']} model {fields['model']})"
    return platform.processor() or platform.machine()
