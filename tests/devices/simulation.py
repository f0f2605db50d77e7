"""A pretended accelerator, whose tensors hold CPU tensors, and which counts launches and syncs.

Like a real one it refuses to mix with the host. Registering it changes the whole process.
"""

from collections import Counter

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend("pretend")
DEVICE = torch.device("pretend", 0)
torch.pretend.get_amp_supported_dtype = lambda: [torch.float16]

# On CUDA these wait, for a value, for the size of their result or for a solver's status.
WAITING = {
    *("_local_scalar_dense", "equal", "nonzero", "masked_select", "bincount", "_unique2"),
    *("unique_dim", "unique_consecutive", "repeat_interleave", "_linalg_eigh", "_linalg_svd"),
    "_linalg_check_errors",
}
FREE = {"empty", "new_empty", "empty_like", "empty_strided", "new_empty_strided", "_unsafe_view"}
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = held.shape, held.stride(), held.storage_offset()
        self = torch.Tensor._make_wrapper_subclass(cls, *layout, dtype=held.dtype, device=DEVICE)
        self.held = held
        return self

    def tolist(self):
        return self.cpu().tolist()

    def numpy(self, force=False):
        assert force, "a tensor on a device has no array"
        return self.detach().cpu().numpy()

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        with Accelerator():
            return func(*args, **(kwargs or {}))


def on_host(tree):
    return tree_map_only(Remote, lambda tensor: tensor.held, tree)


def _made_on_host(factory):
    """These copy their data to a device without passing through any mode."""

    def make(*args, device=None, **options):
        like = args[0] if isinstance(args[0], torch.Tensor) else None
        if torch.device(device or getattr(like, "device", "cpu")).type != DEVICE.type:
            return factory(*args, device=device, **options)
        return factory(*args, device="cpu", **options).to(DEVICE)

    return make


torch.tensor, torch.as_tensor = _made_on_host(torch.tensor), _made_on_host(torch.as_tensor)
Remote.new_tensor = _made_on_host(torch.Tensor.new_tensor)


class Accelerator(TorchDispatchMode):
    """With ``limited`` it has neither float64 nor ``torch.linalg``'s solvers, like Apple's."""

    def __init__(self, limited=False):
        super().__init__()
        self.limited, self.launches, self.syncs = limited, Counter(), Counter()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, func.overloadpacket.__name__
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        remote = {id(x.held): x for x in tensors if isinstance(x, Remote)}
        to_device = kwargs["device"].type == DEVICE.type if kwargs.get("device") else bool(remote)
        if not remote and not to_device:
            return func(*args, **kwargs)
        with self:  # look inside our own operators, and inside torch's composite ones
            if func.namespace == "gemini_torch":
                return func._op_dk(torch._C.DispatchKey.CompositeExplicitAutograd, *args, **kwargs)
            if (parts := func.decompose(*args, **kwargs)) is not NotImplemented:
                return parts
        self._account(func, name, args, kwargs, tensors, to_device)
        if name == "_efficientzerotensor":  # it has no memory to hold
            func = torch.ops.aten.zeros.default
        options = on_host(kwargs) | ({"device": "cpu"} if kwargs.get("device") else {})
        result = func(*on_host(args), **options)
        if name == "copy_" or not to_device:
            return args[0] if name == "copy_" else result

        def placed(x):
            if not isinstance(x, torch.Tensor):
                return x
            assert not (self.limited and x.dtype == torch.float64), f"{name} makes float64"
            return remote[id(x)] if id(x) in remote and func._schema.is_mutable else Remote(x)

        return tree_map(placed, result)

    def _account(self, func, name, args, kwargs, tensors, to_device):
        local = [x for x in tensors if not isinstance(x, Remote)]
        if name in ("_to_copy", "copy_"):
            to_device = isinstance(args[0], Remote) if name == "copy_" else to_device
            if not to_device:
                self.syncs["to the host"] += 1
            elif local and not (kwargs.get("non_blocking") or args[2:] == (True,)):
                self.syncs["blocking copy"] += 1
        elif name in INDEXING:
            assert isinstance(args[0], Remote), "a tensor on the host is indexed from the device"
            indices = [x for x in args[1] if x is not None]
            if any(x.dtype == torch.bool or not isinstance(x, Remote) for x in indices):
                self.syncs[name] += 1
        elif not name.startswith("new_") and not name.endswith("_like"):
            assert not any(x.dim() for x in local), f"{name} mixes the host and the device"
        assert kwargs.get("generator") is None, f"{name} draws on the device from a CPU generator"
        assert not (self.limited and "linalg" in name and "norm" not in name), f"there is no {name}"
        if name in WAITING:
            self.syncs[name] += 1
        if not func.is_view and name not in FREE:
            self.launches[name] += 1
