"""Prints the one value of each whisper file under a folder, as JSON."""

import json
import sys
from pathlib import Path

import whisper


def values(file: Path) -> list[float]:
    try:
        return [value for value in whisper.fetch(str(file), 0)[1] if value is not None]
    except whisper.CorruptWhisperFile:  # Carbon is still making it.
        return []


root = Path(sys.argv[1])
print(json.dumps({str(file.relative_to(root))[:-4]: value for file in root.rglob("*.wsp") for value in values(file)}))
