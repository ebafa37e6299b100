"""The meta keys and columns that our blocks set. docs/formats.md says what each holds."""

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

# Policies. FEEDBACK_BITS and DECODED_LENGTH are in the meta, and the others are columns.
FEEDBACK_BITS = "feedback_bits"
DECODED_LENGTH = "decoded_length"
RANGES = "policy_ranges"
EXTENT = "extent"
ROUND_BITS = "round_bits"
ROUND_SYMBOLS = "round_symbols"
EARLY_NACK = "early_nack"
EARLY_ACK = "early_ack"
REPORT = "report"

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
