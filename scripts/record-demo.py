"""Records docs/demo.gif: types the demo's keys into a real Emacs, and draws its terminal.

After `npm run build`, run `python3 scripts/record-demo.py`. It needs Pillow, pyte and the font
DejaVu Sans Mono. Time runs as it did; the only addition is the strip that names the keys.
"""

import os
import pty
import select
import subprocess
import tempfile
import termios
import time
from pathlib import Path

import pyte
from PIL import Image, ImageDraw, ImageFont

CHECKOUT = Path(__file__).resolve().parent.parent
COLUMNS, ROWS = 100, 36
CELL_WIDTH, CELL_HEIGHT = 9, 18
FONTS = [ImageFont.truetype(f"DejaVuSansMono{style}.ttf", 15) for style in ("", "-Bold")]
PAPER, INK = "#ffffff", "#000000"
PATIENCE_SECONDS = 60
SETUP = """(progn
  (setq native-comp-deferred-compilation nil frame-background-mode 'light)
  (frame-set-background-mode nil)
  (menu-bar-mode -1)
  (advice-add 'display-startup-echo-area-message :override #'ignore))"""

# The keys, what they do, the text that shows that they have done it, and seconds to read that.
STEPS = [
    ("", "M-x gemini-demo  the agent mends stats.js, and tests that in a private view", "To review (node test.js: exit 0)", 3),
    ("C-c j n", "starts a second task, in the same checkout", "New task:", 1),
    ("A d d SPC a SPC m e a n", None, "Add a mean", 0.7),
    ("RET", None, "add-mean", 0.3),
    ("C-c j L", "lists both, each with its own check", "mean is new", 4),
    ("q", "closes the list", "stats.js", 0.5),
    ("C-c j i", "reviews the first, in place", "exit 0; 2 to go", 3),
    ("n", "drops that hunk, and the check runs again", "exit 1; 1 to go", 4),
    ("DEL", "goes back, and it passes again", "exit 0; 2 to go", 3),
    ("y", "takes a hunk", "1 to go", 1.5),
    ("y", "takes the other, and only now is the file saved", "What you took passes", 3),
    ("C-c j C", "stages what you took, and drafts the message", "Summary:", 3),
    ("C-c C-c", "commits", "] Make the tests pass", 3.5),
]
BYTES = {"C-c": "\x03", "RET": "\r", "DEL": "\x7f", "SPC": " "}


def colour(name, default):
    if name == "default":
        return default
    return f"#{name}" if set(name) <= set("0123456789abcdef") else name.removeprefix("bright")


def draw(cells, cursor, caption):
    image = Image.new("RGB", (COLUMNS * CELL_WIDTH, (ROWS + 2) * CELL_HEIGHT), PAPER)
    pen = ImageDraw.Draw(image)
    for y, row in enumerate(cells):
        for x, cell in enumerate(row):
            ink, paper = colour(cell.fg, INK), colour(cell.bg, PAPER)
            if cell.reverse != ((x, y) == cursor):
                ink, paper = paper, ink
            left, top = x * CELL_WIDTH, y * CELL_HEIGHT
            pen.rectangle((left, top, left + CELL_WIDTH, top + CELL_HEIGHT), paper)
            if cell.data != " ":
                pen.text((left, top), cell.data, ink, FONTS[cell.bold])
    pen.rectangle((0, ROWS * CELL_HEIGHT + 4, *image.size), "#ffd75f")
    pen.text((CELL_WIDTH, ROWS * CELL_HEIGHT + 11), caption, "black", FONTS[True])
    return image


def record(home):
    """Gives each different screen, with the time at which it appeared."""
    terminal, inside = pty.openpty()
    termios.tcsetwinsize(terminal, (ROWS, COLUMNS))
    variables = {"HOME": home, "TERM": "screen-256color", "COLORTERM": "truecolor", "LANG": "C.UTF-8"}
    emacs = subprocess.Popen(
        ["emacs", "-nw", "-Q", "--eval", SETUP, "-L", CHECKOUT / "elisp", "-l", "gemini", "-f", "gemini-demo"],
        env={"PATH": os.environ["PATH"], **variables},
        preexec_fn=lambda: os.login_tty(inside),
    )
    screen = pyte.Screen(COLUMNS, ROWS)
    stream = pyte.ByteStream(screen)
    frames = []

    def watch(seconds, caption):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            while select.select([terminal], [], [], 0.05)[0]:
                stream.feed(os.read(terminal, 65536))
            cells = [[screen.buffer[y][x] for x in range(COLUMNS)] for y in range(ROWS)]
            shown = (cells, (screen.cursor.x, screen.cursor.y), caption)
            if (frames or "*gemini*" in "".join(screen.display)) and (not frames or frames[-1][1] != shown):
                frames.append((time.monotonic(), shown))

    try:
        for keys, meaning, expected, seconds in STEPS:
            if meaning:
                caption = f"{keys}  {meaning}".strip()
            for key in keys.split():
                os.write(terminal, BYTES.get(key, key).encode())
                watch(0.05, caption)
            deadline = time.monotonic() + PATIENCE_SECONDS
            while expected not in (text := "\n".join(screen.display)):
                if time.monotonic() > deadline:
                    raise SystemExit(f"{text}\nAfter {keys!r}, Emacs did not show {expected!r}.")
                watch(0.05, caption)
            watch(seconds, caption)
        return frames, time.monotonic()
    finally:
        emacs.terminate()
        emacs.wait()


with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    recorded, ended = record(folder)
times = [when for when, _ in recorded] + [ended]
images = [draw(*shown) for _, shown in recorded]
# With one palette for all frames, each needs to hold only what has changed.
samples = images[::4]
sheet = Image.new("RGB", (images[0].width, images[0].height * len(samples)))
for index, sample in enumerate(samples):
    sheet.paste(sample, (0, index * sample.height))
palette = sheet.quantize(128, Image.Quantize.FASTOCTREE)
first, *rest = [image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images]
durations = [round((after - before) * 1000, -1) for before, after in zip(times, times[1:])]
first.save(CHECKOUT / "docs/demo.gif", save_all=True, append_images=rest, duration=durations, loop=0)
print(f"docs/demo.gif: {len(images)} frames, {ended - times[0]:.0f} seconds")
