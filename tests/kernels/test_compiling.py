import numba
import numpy as np
from numba.core.compiler import Flags
from numba.core.targetconfig import TargetConfig

from tfo.kernels.compiling import inner_kernel


@inner_kernel
def double(value):
    return 2 * value


def test_an_inner_kernel_is_compiled_once_for_constants_and_integers_of_any_width():
    doubled = numba.njit(lambda narrow, wide: double(1) + double(narrow[0]) + double(wide))
    assert doubled(np.array([3], np.int32), 4) == 16
    assert double.signatures == [(numba.int64,)]


def test_flags_read_as_numba_itself_reads_them():
    flags = Flags()
    flags.nrt = flags.fastmath = True
    assert flags.values() == TargetConfig.values(flags) != Flags().values()
