"""What the reports share: a style, pictures inside the page, and a word on the machine."""

import base64
import io
import platform
import re
from pathlib import Path
from typing import Any

import jinja2
import psutil
from PIL import Image

STYLE = Path(__file__).with_name("report.css")


def rendered(template: Path, **values: Any) -> str:
    """Whatever text the values hold stays text."""
    loader = jinja2.FileSystemLoader([template.parent, STYLE.parent])
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.get_template(template.name).render(**values)


def embedded(path: Path) -> str:
    stream = io.BytesIO()
    with Image.open(path) as image:
        image.convert("RGB").save(stream, "WEBP", quality=85)
    return "data:image/webp;base64," + base64.b64encode(stream.getvalue()).decode()


def hardware() -> str:
    cpu = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*:\s*(.*)", cpu.read_text()) if cpu.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    return f"{model[1] if model else platform.machine()}, {psutil.cpu_count()} cores, {memory:.0f} GiB"
