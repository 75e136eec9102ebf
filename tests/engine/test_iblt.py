"""An IBLT adds and pickles itself, as Dask's workers need."""

import pickle

import numpy as np

from fpcsa_np.engine.iblt import KeyRegisters, add_optional, key_parameters


def iblt_of(keys):
    iblt = KeyRegisters(key_parameters(16, 3), 10**5)
    iblt.scatter(np.array(keys, np.uint64), np.ones(1, np.int64))
    return iblt


def test_a_pickle_holds_only_the_non_zero_cells_and_peels_to_the_same_keys():
    for keys in ([], [5, 2**64 - 1]):
        pickled = pickle.dumps(iblt_of(keys))
        peeled = pickle.loads(pickled).peel()
        assert (sorted(peeled.keys.tolist()), peeled.complete) == (keys, True)
        assert len(pickled) < iblt_of(keys).nbytes / 100


def test_a_sum_leaves_its_terms_as_they_were():
    a, b = iblt_of([1]), iblt_of([2])
    assert add_optional(a, b).equals(iblt_of([1, 2]))
    assert a.equals(iblt_of([1]))
    assert add_optional(a, None) is None
