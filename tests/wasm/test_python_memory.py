import pytest
import wasmtime

from frontier_provider.sandbox.wasm.python.engine import make_python_engine
from frontier_provider.sandbox.wasm.python.memory import LentMemory

PAGE = 65536
MODULE = """(module (memory 1)
    (func (export "load") (param i32) (result i32) (i32.load8_u (local.get 0)))
    (func (export "far") (param i32) (result i32) (i32.load8_u offset=0x1000000 (local.get 0)))
    (func (export "grow") (param i32) (result i32) (memory.grow (local.get 0))))"""


@pytest.fixture
def lent():
    memory = LentMemory()
    with wasmtime.Store(make_python_engine(memory)) as store:
        store.set_limits(memory_size=3 * PAGE)
        exports = wasmtime.Instance(store, wasmtime.Module(store.engine, MODULE), []).exports(store)
        yield memory, lambda name, argument: exports[name](store, argument)


def test_host_and_guest_see_the_same_bytes_as_memory_grows_to_its_limit(lent):
    memory, call = lent
    assert (call("grow", 2), call("grow", 1)) == (1, -1)
    memory.write(3 * PAGE - 2, b"\7\0")
    assert (call("load", 3 * PAGE - 2), memory.read(3 * PAGE - 3, 3)) == (7, b"\0\7\0")


@pytest.mark.parametrize(("name", "address"), [("load", PAGE), ("load", -1), ("far", -1)])
def test_the_guest_traps_outside_it(lent, name, address):
    _, call = lent
    assert call("load", PAGE - 1) == 0
    with pytest.raises(wasmtime.Trap, match="out of bounds"):
        call(name, address)


@pytest.mark.parametrize("address", [-1, PAGE - 1, 2**32 - 1])
def test_the_host_refuses_to_copy_outside_it(lent, address):
    memory, _ = lent
    with pytest.raises(ValueError, match="outside"):
        memory.read(address, 2)
    with pytest.raises(ValueError, match="outside"):
        memory.write(address, b"ab")
