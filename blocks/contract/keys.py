"""The keys of a message's meta that our blocks set. docs/wire-format.md says what each holds."""

# Sources
PAYLOAD_SEED = "payload_seed"
STREAM = "stream"
OFFSET = "offset"
SIZE = "size"
SHA256 = "sha256"

# The ARQ
RUN = "run"
WINDOW = "window"
ROUNDS = "rounds"
PERSIST = "persist"
FLOOR = "floor"
TICK = "tick"
AWAITED = "awaited"
DELIVERED = "delivered"
DECODED = "decoded"

# Encoder and modulator
SCHEME = "scheme"
WANTS_ESTIMATE = "wants_estimate"
MODULATION = "modulation"
PADDING = "padding"
CONSTELLATION = "constellation"
INTERLEAVER = "interleaver"
WANTS_MODULATION = "wants_modulation"

# Channels
ESN0_DB = "esn0_db"
CHANNEL = "channel"
IN_SERIES = "in_series"
CAPACITY = "capacity"
ENERGY = "energy"
