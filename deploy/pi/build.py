"""Build the archive that installs IRS Lab on 64-bit Raspberry Pi OS with no network.

Needs `pip` and `build`, and runs on any system: nothing in the archive is compiled or executed.
"""

import argparse
import hashlib
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from packaging.metadata import parse_email
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name, parse_wheel_filename

HERE = Path(__file__).resolve().parent
PROJECT = HERE.parents[1]

# The minor version of glibc in the release that comes with each Python: Bookworm and Trixie.
GLIBC = {"3.11": 36, "3.13": 41}
EXTRAS = {"touchstone"}
SHIPPED_MODELS = "controller/models/"


def build_archive(python: str, out: Path) -> Path:
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch, "tree")
        wheels = tree / "wheels"
        shutil.copytree(HERE / "files", tree)
        shutil.copy(PROJECT / "LICENSE", tree)
        pages = (PROJECT / "docs" / name for name in ("raspberry-pi.md", "installing.md"))
        (tree / "README.md").write_bytes(b"\n".join(page.read_bytes() for page in pages))
        (tree / "python-version").write_bytes(f"{python}\n".encode())

        _run("build", "--wheel", "--outdir", str(wheels), str(PROJECT))
        (ours,) = wheels.iterdir()
        _unpack_models(ours, tree / "models")
        _download_dependencies(ours, python, wheels)
        _write_checksums(tree)

        name = f"irs-lab-{parse_wheel_filename(ours.name)[1]}-pi-python{python}"
        return _pack(tree, out, name)


def requirements_on_pi(wheel: Path, python: str, extras: set[str]) -> Iterator[Requirement]:
    """What `wheel` needs there, without markers: pip would judge those by this computer."""
    pi = {
        "implementation_name": "cpython",
        "implementation_version": f"{python}.0",
        "os_name": "posix",
        "platform_machine": "aarch64",
        "platform_python_implementation": "CPython",
        "platform_system": "Linux",
        "python_full_version": f"{python}.0",
        "python_version": python,
        "sys_platform": "linux",
    }
    with zipfile.ZipFile(wheel) as files:
        (path,) = (name for name in files.namelist() if name.endswith(".dist-info/METADATA"))
        metadata, _ = parse_email(files.read(path))
    for requirement in map(Requirement, metadata.get("requires_dist", [])):
        marker, requirement.marker = requirement.marker, None
        if marker is None or any(marker.evaluate(pi | {"extra": e}) for e in {"", *extras}):
            yield requirement


def _download_dependencies(ours: Path, python: str, wheels: Path) -> None:
    """Ask pip again until the wheels that it chose need nothing that it was not asked for."""
    platforms = ["manylinux2014", *(f"manylinux_2_{n}" for n in range(17, GLIBC[python] + 1))]
    target = ["--only-binary=:all:", "--implementation=cp", f"--python-version={python}"]
    target += [f"--platform={platform}_aarch64" for platform in platforms]

    # pip itself comes along, because Lite images have neither it nor ensurepip.
    roots = {Requirement("pip"), *requirements_on_pi(ours, python, EXTRAS)}
    asked = set(roots)
    while True:
        with tempfile.TemporaryDirectory() as folder:
            _run("pip", "download", "--dest", folder, *target, *sorted(map(str, asked)))
            found = {parse_wheel_filename(path.name)[0]: path for path in Path(folder).iterdir()}
            needed, used = set(roots), set()
            pending = list(roots)
            while pending:
                requirement = pending.pop()
                if wheel := found.get(canonicalize_name(requirement.name)):
                    used.add(wheel)
                    more = set(requirements_on_pi(wheel, python, requirement.extras)) - needed
                    needed |= more
                    pending += more
            if needed <= asked:
                for wheel in used:
                    shutil.move(wheel, wheels)
                return
            asked |= needed


def _unpack_models(wheel: Path, folder: Path) -> None:
    folder.mkdir()
    with zipfile.ZipFile(wheel) as files:
        for name in files.namelist():
            if name.startswith(SHIPPED_MODELS) and name.endswith(".tflite"):
                (folder / Path(name).name).write_bytes(files.read(name))


def _write_checksums(tree: Path) -> None:
    lines = [
        f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {path.relative_to(tree).as_posix()}\n"
        for path in sorted(tree.glob("*/*"))
    ]
    (tree / "SHA256SUMS").write_bytes("".join(lines).encode())


def _pack(tree: Path, out: Path, name: str) -> Path:
    def as_root(member: tarfile.TarInfo) -> tarfile.TarInfo:
        member.mode = 0o755 if member.isdir() or member.name.endswith(".sh") else 0o644
        member.uid = member.gid = 0
        member.uname = member.gname = "root"
        return member

    out.mkdir(parents=True, exist_ok=True)
    partial = out / f".{name}.partial"
    try:
        # Wheels are compressed already.
        with tarfile.open(partial, "w:gz", compresslevel=1) as archive:
            archive.add(tree, name, filter=as_root)
        return partial.replace(out / f"{name}.tar.gz")
    finally:
        partial.unlink(missing_ok=True)


def _run(module: str, *arguments: str) -> None:
    done = subprocess.run(
        [sys.executable, "-m", module, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    if done.returncode:
        sys.exit(f"{done.stdout}\nerror: {module} failed, as it says above. Nothing was written.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--python", choices=GLIBC, default="3.13", help="3.13 for Trixie, 3.11 for Bookworm"
    )
    parser.add_argument("--out", type=Path, default=PROJECT / "dist", help="folder for the archive")
    options = parser.parse_args()
    print(build_archive(options.python, options.out))


if __name__ == "__main__":
    main()
