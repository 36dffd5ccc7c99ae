"""What a user's name for a repository means."""

import os
import re

from hhg_core.errors import InputError

_HOSTED = r"(?:s3a?|https?|s?ftp|gc?s|az|abfs)"


def parse_location(url: str | os.PathLike[str]) -> str:
    """An absolute folder, or a URL without a final slash."""
    if not isinstance(url, str | os.PathLike) or not os.fspath(url):
        raise InputError("a repository is given by a folder or a URL, such as 's3://bucket/tables'")
    location = os.fspath(url).removeprefix("file://").removeprefix("local://")
    protocol, separator, rest = location.partition("://")
    if not separator:
        # Or a night's build would land in a local folder named "s3:".
        if (typo := re.match(rf"({_HOSTED}):/", location)) and not os.path.isdir(location):
            raise InputError(
                f"the repository begins with {typo[0]}, but a URL begins with {typo[0]}/; "
                "give it as a string, since pathlib drops the second slash"
            )
        return os.path.abspath(os.path.expanduser(location))
    if re.fullmatch(r"s3a?|https?", protocol) and not rest.partition("/")[0]:
        raise InputError(f"the repository {location} names no bucket or host, as in {protocol}://lab/tables")
    if protocol in ("http", "https"):  # People copy the address of the index page.
        rest = rest.removesuffix("/index.html").removesuffix("/index.json")
    return f"{protocol}://{rest.rstrip('/')}"
