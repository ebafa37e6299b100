"""What a block declares, and what a subclass or a function inherits of it."""

from functools import partial

import cloudpickle
import numpy as np
import pytest

from polarharq.blocks import Block, Combiner, function_block
from polarharq.blocks.contract.block import is_built_in_block, is_stateless, role_of
from polarharq.blocks.function import stateless


class Noise(Block, role="channel", stateless=lambda block: not block.drift):
    drift: float = 0.0

    def process(self, batch):
        return batch


class Logging:
    def stop(self):
        pass


def test_what_is_not_declared_is_not_known():
    class Plain(Block):
        role: str = "transmitter"
        stateless: bool = True

    assert (role_of(Plain()), is_stateless(Plain())) == (None, None)


def test_state_may_depend_on_parameters():
    assert (is_stateless(Noise()), is_stateless(Noise(drift=1))) == (True, False)


def test_a_subclass_with_code_of_its_own_inherits_only_the_role():
    class Defaults(Noise):
        drift = 0.0

    class Overrides(Noise):
        def process(self, batch):
            return batch

    class Mixed(Logging, Noise):
        pass

    class Declares(Overrides, stateless=True):
        pass

    blocks = [Defaults(), Overrides(), Mixed(), Declares()]
    for each in (blocks, cloudpickle.loads(cloudpickle.dumps(blocks))):
        assert [is_stateless(block) for block in each] == [True, None, None, True]
        assert {role_of(block) for block in each} == {"channel"}


def test_a_function_takes_the_role_of_the_block_that_it_replaces_but_not_its_state():
    def scale(data, by=1.0):
        return data * by

    def declared(function):
        return is_stateless(function_block(function, Noise())())

    assert role_of(function_block(scale, Noise())()) == "channel"
    assert (declared(scale), declared(np.negative)) == (None, True)
    assert declared(stateless(scale)) is declared(partial(scale, by=2.0)) is True


def test_a_block_is_built_in_until_it_has_code_of_the_user_s():
    class Renamed(Combiner):
        pass

    class Mixed(Logging, Combiner):
        pass

    blocks = [Combiner(), Renamed(), Mixed(), Noise(), function_block(np.negative)()]
    assert [is_built_in_block(block) for block in blocks] == [True, True, False, False, False]


def test_wrong_declarations_are_named():
    with pytest.raises(ValueError, match=r"chanel.*'channel'"):
        type("Mine", (Block,), {}, role="chanel")
    with pytest.raises(ValueError, match="True or False"):
        type("Mine", (Block,), {}, stateless="no")
    with pytest.raises(ValueError, match="stateless=True"):
        stateless(Noise)
