import gc

import pytest

from epidask.numerics.collector import OBJECTS_BETWEEN_COLLECTIONS, seldom_collecting


@pytest.mark.parametrize(
    ("own", "during"), [(700, OBJECTS_BETWEEN_COLLECTIONS), (0, 0), (10**7, 10**7)]
)
def test_a_run_never_collects_more_often_and_restores_the_user_s_setting(own, during, request):
    usual = gc.get_threshold()
    request.addfinalizer(lambda: gc.set_threshold(*usual))
    gc.set_threshold(own)
    with pytest.raises(KeyboardInterrupt), seldom_collecting():
        assert gc.get_threshold()[0] == during
        raise KeyboardInterrupt
    assert gc.get_threshold() == (own, *usual[1:])
