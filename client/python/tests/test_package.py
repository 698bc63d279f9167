import importlib
import pkgutil
from importlib.resources import files

import signet.v1


def test_every_generated_module_loads_and_has_types():
    names = [module.name for module in pkgutil.iter_modules(signet.v1.__path__)]
    assert "service_pb2_grpc" in names
    for name in names:
        importlib.import_module(f"signet.v1.{name}")
        assert (files(signet.v1) / f"{name}.pyi").is_file()
    assert (files(signet) / "py.typed").is_file()
