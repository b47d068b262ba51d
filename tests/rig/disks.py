import contextlib
import subprocess


@contextlib.contextmanager
def small_disk(folder, megabytes=16):
    """Mounts a tmpfs on `folder`. Gives False where that is not permitted."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", folder]
    mounted = subprocess.run(mount, capture_output=True).returncode == 0
    try:
        yield mounted
    finally:
        if mounted:
            subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder):
    """Takes all the space that is free just now."""
    with contextlib.suppress(OSError), (folder / "hog").open("ab", buffering=0) as hog:
        while hog.write(bytes(4096)):
            pass
