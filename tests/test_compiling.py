"""A helper has one form for kernels and another for Python."""

import copy
import pickle

import numba

from geocache.compiling import scrambled


def test_a_helper_gives_the_same_in_a_kernel_and_from_python():
    in_kernel = numba.njit(lambda key: scrambled(key))
    assert in_kernel(7) == scrambled(7) == 7 * 2654435769 % 2**32


def test_a_copied_helper_is_the_same_helper():
    assert pickle.loads(pickle.dumps(scrambled))(7) == copy.deepcopy(scrambled)(7) == scrambled(7)
