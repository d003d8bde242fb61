import numpy as np
import pytest

from xnfft import InputError
from xnfft._util.frequencies import distinct_frequencies, find_frequencies, match_frequency

TONES = 2.4e9 + np.array([0, 1e3, 2e3])


def test_a_frequency_that_was_printed_with_six_digits_is_found():
    sweep = np.linspace(18e9, 26.5e9, 31)
    printed = np.array([float(f"{value:.6g}") for value in sweep])
    assert find_frequencies(printed[::-1], sweep).tolist() == list(range(30, -1, -1))
    assert find_frequencies([18.001e9, np.nan], sweep).tolist() == [-1, -1]


def test_a_tone_is_not_taken_for_its_neighbour():
    assert find_frequencies(TONES + 1e-3, TONES).tolist() == [0, 1, 2]
    assert find_frequencies(TONES, TONES[:1]).tolist() == [0, -1, -1]
    assert find_frequencies(TONES[2], TONES[:2]).tolist() == [-1]
    assert distinct_frequencies(np.append(TONES + 1e-3, TONES)).tolist() == TONES.tolist()


def test_an_entry_must_stand_once():
    assert match_frequency(TONES, TONES[1], "gains") == 1
    for listed in (np.array([1e9, 1e9]), np.array([2e9]), np.array([])):
        with pytest.raises(InputError, match="gains needs one entry for 1 GHz"):
            match_frequency(listed, 1e9, "gains")
