"""The agent under test: its process, its config file, its clock and its disk."""

import re
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from random import Random

from benchmarks.campaign.parts import BrokenPromiseError, Faults, await_no_problems
from benchmarks.plant import Site
from forewarn.errors import InputError
from tests.rig.agents import set_offset, write_config
from tests.rig.damage import damage_page, pages_by_kind, read_page
from tests.rig.disks import FILLER_FILE, fill, small_disk

DISK_MEGABYTES = 32
RELOADED, REFUSED = "the config was reloaded", "the new config is refused"


class Disk:
    """The agent's data folder, which is a small file system if one can be mounted."""

    title = "Disk"

    def __init__(self, site: Site) -> None:
        self.folder = site.folder / "var"
        self._is_mounted = site.stack.enter_context(small_disk(self.folder, DISK_MEGABYTES))
        self.is_full = False
        self._filling = threading.Lock()
        self._damaged: Counter[str] = Counter()

    def faults(self) -> Faults:
        return {"full": self._filled} if self._is_mounted else {}

    @contextmanager
    def _filled(self) -> Iterator[None]:
        self.is_full = True
        yield
        with self._filling:
            self.is_full = False
            (self.folder / FILLER_FILE).unlink(missing_ok=True)

    def keep_full(self) -> None:
        """While the disk is to be full, takes any space that was freed, like a runaway log."""
        with self._filling:
            if self.is_full:
                fill(self.folder)

    def damage_a_page(self, random: Random, expendable_ids: set[str]) -> tuple[str, set[str]]:
        """Damages a page of the database, of the kind that has been damaged least often.

        Returns that kind, and the ids of the events on the page, which are all expendable.
        """
        path = self.folder / "forewarn.db"
        pages = pages_by_kind(path)
        ids = {number: _event_ids(path, number) for number in pages["events leaf"]}
        pages["events leaf"] = [number for number in ids if ids[number] <= expendable_ids]
        kinds = [kind for kind, numbers in pages.items() if numbers and kind != "free"]
        kind = min(random.sample(kinds, len(kinds)), key=self._damaged.__getitem__)
        self._damaged[kind] += 1
        number = random.choice(pages[kind])
        damage_page(path, number, random.choice(["noise", "zeros"]))
        return kind, ids.get(number, set())

    def remove_damaged_database(self) -> None:
        """Deletes the damaged file once it is salvaged, as the manual tells the user to."""

        def salvage_problems() -> list[str]:
            names = [path.name for path in self.folder.glob("*.corrupt-1*")]
            is_done = names and not any(name.endswith(".unfinished") for name in names)
            return [] if is_done else ["the damaged database is not salvaged"]

        await_no_problems(salvage_problems)
        for path in self.folder.glob("*.corrupt-1*"):
            path.unlink()


def _event_ids(path: Path, page: int) -> set[str]:
    return set(re.findall('"id":"(.{36})', read_page(path, page).decode("latin-1")))


class Agent:
    """A `forewarn run` process, which must never end by itself or log a traceback."""

    def __init__(self, site: Site, tables: Callable[[], dict]) -> None:
        """`tables` returns the config as it should now be."""
        self._site, self._tables = site, tables
        self._offset = set_offset(site.folder / "offset", 0)
        self.disk = Disk(site)

    def start(self) -> None:
        self._tables_in_use = self._tables()
        config = write_config(self._site.folder, **self._tables_in_use)
        # In a session of its own, like a service, it does not share its CPU time with the campaign.
        self.daemon = self._site.start(config, prefix=["setsid"], offset=self._offset)

    def kill(self) -> None:
        self.check_health()
        self.daemon.kill()

    def check_health(self) -> None:
        if (code := self.daemon.process.poll()) is not None:
            raise BrokenPromiseError(f"the agent ended with code {code}")
        if "Traceback" in self.daemon.log:
            raise BrokenPromiseError("the log has a traceback")

    def await_status(self, find_problems: Callable[[dict], list[str]]) -> None:
        def problems() -> list[str]:
            self.check_health()
            try:
                status = self.daemon.status()
            except (InputError, OSError) as error:  # a busy computer is no fault, unless it lasts
                return [f"the agent gives no status: {error}"]
            return find_problems(status) if status else ["the agent gives no status"]

        await_no_problems(problems)

    def set_clock(self, offset_s: float) -> None:
        set_offset(self._offset, offset_s)

    @property
    def has_old_config(self) -> bool:
        return self._tables() != self._tables_in_use

    def reload(self, is_valid: bool = True) -> None:
        """Reloads the config, or a broken copy, and waits until the log has the right answer."""
        text = write_config(self._site.folder, **self._tables()).read_text()
        answer = RELOADED if is_valid else REFUSED
        before = self.daemon.log.count(answer)
        self.daemon.reload(text if is_valid else text[: len(text) // 2])
        self.await_status(
            lambda _: [] if self.daemon.log.count(answer) > before else [f"no '{answer}' is logged"]
        )
        if is_valid:
            self._tables_in_use = self._tables()
