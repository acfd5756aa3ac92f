"""Doing a command's work on each state of a file."""

from collections.abc import Callable
from pathlib import Path

from rhoscope.analysis.data_summary import describe_data
from rhoscope.analysis.groups import groups_summary
from rhoscope.cli.options import Output, Reading
from rhoscope.cli.terminal import folder_of
from rhoscope.core.data.dataset import Dataset
from rhoscope.core.errors import RhoscopeError, announce, collected_notices, collecting_notices
from rhoscope.core.summary import Summary
from rhoscope.core.support.progress import track
from rhoscope.files.store.folders import group_folders, keep_datasets

Work = Callable[[Dataset, Path], Summary]
"""From a dataset, and the subfolder for what is kept of it, to its summary."""


def for_each_state(
    title: str,
    file: Path,
    reading: Reading,
    output: Output,
    work: Work,
    prepared: Callable[[Dataset], Dataset] = lambda data: data,
) -> Summary:
    """Read the file, keep its counts where their result will go, and summarise them."""
    with collecting_notices():  # Each dataset holds its own notes.
        groups = reading.load_groups(file)
    groups = {name: prepared(data) for name, data in groups.items()}
    if (folder := folder_of(output)) is not None:
        keep_datasets(groups, folder, overwrite=output.overwrite)
    return summary_of_each(title, reading.options.given.get("--by"), groups, work)


def summary_of_each(title: str, by: str | None, groups: dict[str, Dataset], work: Work) -> Summary:
    """`by` is what names the groups."""
    if list(groups) == [""]:
        announce(groups[""].notes)
        summary = work(groups[""], Path())
        summary.title = title
        return summary
    parts, places = {}, group_folders(groups)
    with track("Working through the groups", len(groups)) as advance:
        for name, data in groups.items():
            with collecting_notices():
                try:
                    parts[name] = work(data, places[name])
                except RhoscopeError as error:
                    if data.condition is not None:  # A rare branch must not cost the others.
                        parts[name] = _unfitted(data, error)
                        continue
                    raise type(error)(f"Group {name!r}: {error}") from None
                parts[name].notes += collected_notices()
            advance(1)
    branches = all(data.condition is not None for data in groups.values())
    return groups_summary(title, by or ("Bits" if branches else "Group"), parts)


def _unfitted(data: Dataset, error: RhoscopeError) -> Summary:
    summary = Summary("", notes=[f"It was not fitted. {error}"])
    describe_data(summary, data)
    return summary
