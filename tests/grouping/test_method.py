"""Fuzzy c-means against its paper."""

import numpy as np
import pytest

from epidask.methods import fuzzy_c_means

# UNAIDS' regional percentages of women and children at the end of 2001, as given by
# Takahashi, Chihara and Haruyama.
REGIONS = [[50, 7], [50, 4.8], [35.7, 3.9], [52.6, 9.1], [20, 1.1], [28.7, 2.7], [23, 0.3],
           [25.5, 0.9], [26, 1.5], [6.7, 1.3]]  # fmt: skip


@pytest.mark.parametrize(
    ("standardise", "expected"),
    [(False, [0.9996, 0.9901, 0.6332]), (True, [0.9838, 0.5653, 0.9635])],
)
def test_fuzzy_c_means_reproduces_the_regional_tables(standardise, expected):
    found = fuzzy_c_means(REGIONS, 3, standardise=standardise)
    np.testing.assert_allclose(found.membership.max(axis=1)[:3], expected, atol=1e-4)
    np.testing.assert_allclose(found.membership.sum(axis=1), 1)


@pytest.mark.parametrize(("clusters", "expected"), [(2, [0.9984, 0.5477]), (3, [0.9978, 0.6457])])
def test_the_tables_of_four_features_follow_from_their_first_two(clusters, expected):
    adults = [92, 95.2, 96.4, 91.2, 98.9, 93.3, 97, 98.2, 98.5, 93.3]
    women = np.array(REGIONS)[:, 0]
    found = fuzzy_c_means(np.column_stack([adults, women]), clusters, standardise=False)
    np.testing.assert_allclose(found.membership.max(axis=1)[[0, 2]], expected, atol=1e-4)


def test_fuzzy_c_means_places_a_row_with_a_missing_value():
    found = fuzzy_c_means([[0, 0], [1, 0], [10, 10], [11, 10], [np.nan, 10]], 2)
    assert found.membership.argmax(axis=1).tolist() == [1, 1, 0, 0, 0]
