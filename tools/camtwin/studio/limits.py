"""The most that a page can ask of the server."""

MAX_TABS = 8
MAX_UPLOAD_BYTES = 256 * 2**20
MAX_FILES = 200
MAX_STORED_BYTES = 2**30
# Of each kind: tunings, cameras and scenes.
MAX_OPEN = 64
MAX_STAGES = 64
MAX_MEASURED_PIXELS = 4_000_000
MAX_MESSAGE_BYTES = 64 * 2**10
# Comparing a stage keeps two float pictures, at 24 bytes a pixel together.
MAX_PIXELS = 64_000_000
MAX_SENSOR_PIXELS = 4_000_000
MAX_OPERATIONS = 8
MAX_OPERATION_SECONDS = 20
MAX_SCREEN_SIDE = 8192
MAX_PRINTED_VALUES = 12_000
