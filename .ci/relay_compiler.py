"""Lets a build under Wine use ziglang's compiler for Linux.

Wine lacks the file locks that ziglang's program for Windows needs. So under Wine this
file stands in for the module ``ziglang``, and leaves its arguments in a folder. On
Linux it waits for them there, and runs the real compiler once.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

FOLDER = Path(os.environ["WINEPREFIX"])
REQUEST = FOLDER / "request.json"
REPLY = FOLDER / "reply.json"
PATIENCE = 600


def send(path, content):
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(content))
    partial.replace(path)


def receive(path):
    deadline = time.monotonic() + PATIENCE
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    content = json.loads(path.read_text())
    path.unlink()
    return content


def on_linux(argument):
    """Translate the paths on Wine's two drives."""
    path = argument.replace("\\", "/")
    return path.replace("Z:/", "/").replace("C:/", f"{FOLDER}/drive_c/")


if sys.platform == "win32":
    send(REQUEST, [os.getcwd(), *sys.argv[1:]])
    sys.exit(receive(REPLY))

folder, *arguments = map(on_linux, receive(REQUEST))
send(REPLY, subprocess.call([sys.executable, "-m", "ziglang", *arguments], cwd=folder))
