"""Says what a directory is."""

from wit_world.imports.fs import Dir, Kind


def detect(directory: Dir, path: list[str]) -> str | None:
    """The version control system, or `None` if this is no repository of ours.

    It is called for every directory under the root, so keep it cheap.
    """
    return "svn" if directory.kind_of(".svn") == Kind.DIRECTORY else None


def labels(repository: Dir) -> list[str]:
    """Called for repositories of every kind, when their labels are wanted."""
    return ["documented"] if repository.kind_of("docs") is not None else []
