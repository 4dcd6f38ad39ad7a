import numpy as np
import pytest

from qmimo import Quantizer
from qmimo.readers.samples import codes_to_levels


@pytest.mark.parametrize(("kind", "shift"), [(Quantizer.rounding, 0), (Quantizer.uniform, 0.5 + 0.5j)])
def test_codes_stand_for_their_levels(kind, shift):
    codes, adc = np.arange(-4, 4) + 1j * np.arange(-4, 4)[::-1], kind(3, 0.3)
    np.testing.assert_allclose(codes_to_levels(codes, "signed", adc), (codes + shift) * 0.3, atol=1e-15)
    np.testing.assert_allclose(
        codes_to_levels(codes + 4 + 4j, "offset", adc), (codes + shift) * 0.3, atol=1e-15
    )
