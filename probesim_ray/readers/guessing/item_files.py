"""Whether a folder has a file for each item, whose id is then in no row."""

import re

from probesim_ray.errors import InputError
from probesim_ray.readers.guessing.columns import ONE_FILE_EACH
from probesim_ray.readers.guessing.other_columns import is_time
from probesim_ray.readers.guessing.sample import OTHERWISE, Sample, are_distinct
from probesim_ray.readers.options import Findings

_ENOUGH_FILES, _FEWEST_USERS = 50, 6


def _is_rating(text: str) -> bool:
    return bool(re.fullmatch(r"(10|\d)([.,][05])?", text))


class ItemFiles:
    """Each such file has a user at most once, beside a rating or a time."""

    def __init__(self, name: str, findings: Findings) -> None:
        self._name, self._findings = name, findings
        self._files, self._rows, self._users = 0, 0, set[str]()
        self._is_possible, self._has_no_ids = True, False

    def add(self, sample: Sample | None) -> None:
        """None for a file that says what its columns are."""
        if not self._is_possible or sample is None or sample.width < 2:
            self._is_possible = False
            return
        users, others = sample.column(0), sample.column(1)
        are_times = all(map(is_time, others))
        self._is_possible = are_distinct(users) and (are_times or all(map(_is_rating, others)))
        self._has_no_ids |= not all(text.isdigit() for text in others)
        self._files, self._rows = self._files + 1, self._rows + len(users)
        self._users.update(users)
        if self._files == _ENOUGH_FILES:
            self.conclude()

    def conclude(self) -> None:
        # The few nodes of a small graph are numbered like ratings.
        are_users = not all(len(user) < 3 and user.isdigit() for user in self._users)
        is_likely = self._files > 1 and len(self._users) >= _FEWEST_USERS
        if self._is_possible and is_likely and (are_users or self._has_no_ids or self._files > 9):
            cause = "column 2 looks like ratings or times, not ids"
            doubt = f"{self._name}: {cause}. {ONE_FILE_EACH}{OTHERWISE}"
            if self._files > 2 and self._rows > 1.1 * len(self._users):
                raise InputError(doubt)
            self._findings.warnings["ratings"] = doubt
        self._is_possible = False
