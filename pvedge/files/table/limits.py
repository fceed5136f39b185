"""Sizes beyond which a file is refused. docs/files.md lists them."""

MAX_TEXT_BYTES = 2_000_000_000
MAX_WORKBOOK_BYTES = 100_000_000
MAX_LINE_CHARACTERS = 100_000
MAX_LINES_ABOVE_TABLE = 1000
MAX_LINES_WITHOUT_DATA = 200_000
MAX_SWEEP_POINTS = 200_000
MAX_MEASUREMENTS = 5_000_000
# Measurements pack 5 to 50 times. Small files may pack as well as they like.
MAX_GZIP_RATIO = 200
GZIP_RATIO_FROM_BYTES = 20_000_000
