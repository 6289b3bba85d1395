"""Write the Python stubs for the contract, or with --check, fail if the committed ones differ."""

import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

PROTO = Path(__file__).resolve().parent
STUBS = PROTO.parent / "frontier" / "wire" / "v1"


def generate() -> dict[str, str]:
    """Each stub's text by file name, moved from the package `frontier.v1` to `frontier.wire.v1`."""
    plugins = Path(sysconfig.get_path("scripts"))
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "grpc_tools.protoc", f"--proto_path={PROTO}"]
        command += [f"--plugin={plugins / f'protoc-gen-{name}'}" for name in ("mypy", "mypy_grpc")]
        command += [f"--{kind}_out={out}" for kind in ("python", "grpc_python")]
        command += [f"--{kind}_out=quiet:{out}" for kind in ("mypy", "mypy_grpc")]
        subprocess.run([*command, *sorted(PROTO.rglob("*.proto"))], check=True)
        return {
            path.name: path.read_text()
            .replace("from frontier.v1 import", "from frontier.wire.v1 import")
            .replace("'frontier.v1.", "'frontier.wire.v1.", path.name.endswith("_pb2.py"))
            for path in Path(out, "frontier", "v1").iterdir()
            if not path.name.startswith("common_pb2_grpc")
        }


def main() -> None:
    fresh = generate()
    committed = {path.name: path.read_text() for path in STUBS.glob("*_pb2*")}
    if sys.argv[1:] == ["--check"]:
        stale = sorted({name for name, _ in fresh.items() ^ committed.items()})
        if stale:
            sys.exit(f"Stubs differ from proto/: {', '.join(stale)}. Run `make stubs`.")
        return
    for name in committed.keys() - fresh.keys():
        (STUBS / name).unlink()
    for name, text in fresh.items():
        (STUBS / name).write_text(text)


if __name__ == "__main__":
    main()
