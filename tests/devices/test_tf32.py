"""No matrix product of ours runs while torch is allowed to round its factors."""

import pytest
import torch
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import gemini_torch as gt
from gemini_torch.linking.autograd.matmul import exact_matmul
from gemini_torch.linking.devices import true_float32
from tests.devices.workloads import WORKLOADS, sticks

LIBRARIES = torch.backends.cuda.matmul, torch.backends.mkldnn.matmul


class Rounded(TorchDispatchMode):
    """Counts the float32 products that would be rounded."""

    count = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        with self:
            if func.namespace == "gemini_torch":
                return func._op_dk(torch._C.DispatchKey.CompositeExplicitAutograd, *args, **kwargs)
            if name == "matmul":
                return func.decompose(*args, **kwargs)
        if name.rstrip("_").endswith("mm") and args[0].dtype == torch.float32:
            self.count += "tf32" in settings()
        return func(*args, **kwargs)


def settings():
    return [library.fp32_precision for library in LIBRARIES]


@pytest.fixture(autouse=True)
def tf32():
    torch.set_float32_matmul_precision("high")
    yield
    torch.set_float32_matmul_precision("highest")
    for flags in torch.backends, *LIBRARIES:
        flags.fp32_precision = "none"


# A layer's own weights follow the user's setting.
@pytest.mark.parametrize("name", [name for name in WORKLOADS if "layer" not in name])
def test_no_product_is_rounded(name):
    with Rounded() as rounded:
        WORKLOADS[name]("cpu")
        assert rounded.count == 0
        torch.ones(2, 2) @ torch.ones(2, 2)
    assert rounded.count == 1
    assert torch.get_float32_matmul_precision() == "high"


def test_the_newer_setting_is_put_back_even_after_an_error():
    torch.set_float32_matmul_precision("highest")
    for library in LIBRARIES:
        library.fp32_precision = "none"
    torch.backends.fp32_precision = "tf32"
    with pytest.raises(KeyError), true_float32(torch.device("cuda")):
        with true_float32(torch.device("cpu")):
            pass
        assert settings() == ["ieee", "ieee"]
        raise KeyError
    assert settings() == ["tf32", "tf32"]
    torch.backends.fp32_precision = "ieee"
    assert settings() == ["ieee", "ieee"]


@pytest.mark.parametrize(
    "shapes", [((4,), (4,)), ((4,), (2, 4, 3)), ((2, 3, 4), (4,)), ((2, 1, 3, 4), (5, 4, 2))]
)
def test_exact_matmul_is_matmul(shapes):
    def derivatives(multiply):
        generator = torch.Generator().manual_seed(0)
        inputs = [torch.randn(shape, generator=generator).requires_grad_() for shape in shapes]
        first = torch.autograd.grad(multiply(*inputs).sin().sum(), inputs, create_graph=True)
        return multiply(*inputs), first, torch.autograd.grad(first[0].square().sum(), inputs)

    exact = derivatives(lambda a, b: (a.double() @ b.double()).float())
    assert_close(derivatives(exact_matmul), exact, rtol=1e-4, atol=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_compile_still_takes_the_whole_graph():
    def function(x):
        lam = gt.linking_matrix(x)
        return exact_matmul(lam, x[:, 0]).sum() + gt.unbalance_score(lam, bipartite=False)

    compiled = torch.compile(function, fullgraph=True, backend="aot_eager")
    assert_close(compiled(sticks(6)), function(sticks(6)))
