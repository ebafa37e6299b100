"""What a block is, and what it declares about itself. These names are all that most blocks need."""

from .batch import Batch, Message, Note, meta_count, meta_value, most_blocks
from .block import Block, is_stateless, role_of
from .merging import merges
from .parameters import Configurable, Settings, param
from .ports import ACKS, ANY, BITS, LLRS, NOTES, SAMPLES, PortType
