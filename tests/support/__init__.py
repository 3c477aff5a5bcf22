from pathlib import Path

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "samples"
DEVICES = ("dlp2010", "dlp3310", "dlp4710", "dlp472np", "dlp650ne")
