import subprocess
import sys

CALLER = """
from shop.rates import tax
from tfo.kernels.compiling import kernel

@kernel
def price(net):
    return net + tax(net)

print(price(100), sum(price.stats.cache_hits.values()))
"""
CALLED = """
from shop import law
from tfo.kernels.compiling import kernel

@kernel
def tax(net):
    return net * law.PER_CENT // 100
"""


def test_a_kernel_is_compiled_again_when_anything_in_it_has_changed_and_only_then(tmp_path):
    (shop := tmp_path / "shop").mkdir()
    for name, source in {"__init__": "", "till": CALLER, "rates": CALLED, "law": "PER_CENT = 20", "sign": ""}.items():
        (shop / f"{name}.py").write_text(source)

    def price_and_hits():
        return subprocess.check_output([sys.executable, "-Bc", "import shop.till"], cwd=tmp_path, text=True).split()

    assert price_and_hits() == ["120", "0"]
    (shop / "sign.py").write_text("OPEN = True")
    assert price_and_hits() == ["120", "1"]
    (shop / "law.py").write_text("PER_CENT = 25")
    assert price_and_hits() == ["125", "0"]
    assert len(list(shop.glob("__pycache__/till.price-*.nbi"))) == 1
