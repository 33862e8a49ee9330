"""A seeded few of the sequences that `python -m benchmarks.faults` runs by the thousand."""

import pytest

from tests.model.running import world_after


@pytest.mark.parametrize("seed", range(4))
def test_no_row_is_lost_doubled_or_restored_on_sqlite(seed):
    world = world_after(40, seed)
    assert not world.harm, world.done


@pytest.mark.parametrize("seed", range(4, 6))
def test_no_row_is_lost_doubled_or_restored_on_postgresql(postgres, seed):
    world = world_after(40, seed, postgres)
    assert not world.harm, world.done
