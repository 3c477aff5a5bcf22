from pathlib import Path

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "samples"
DEVICES = ("dlp2010", "dlp3310", "dlp4710", "dlp472np", "dlp650ne")
LAB_DEVICES = {
    "dlp3010": (1280, 720),
    "dlp500yx": (2048, 1200),
    "dlp6500": (1920, 1080),
    "dlp670s": (2716, 1600),
    "dlp7000": (1024, 768),
    "dlp9000": (2560, 1600),
    "dlp9500": (1920, 1080),
}
