"""Keeping credentials out of messages. They may be in a URL itself, or among the options that go with it."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

_SHORTEST = 4  # characters of a secret; blanking shorter text would only garble a message
# A password may have slashes, unless it looks like a port. Azure puts a container's name before the @.
_USER = re.compile(r"(?<=://)(?<!abfs://)(?<!abfss://)([^/]*|[^/:]*:(?!\d+/|:).*?)@", re.DOTALL)
_QUERY = re.compile(r"\?((?:(?!::).)*)", re.DOTALL)
_URL_IN_TEXT = re.compile(r"\w*://[^\s'\"]+")


def without_secrets(url: str) -> str:
    """It loses its user, its password and its query, which may be a signature."""
    return _QUERY.sub("", _USER.sub("", url))


def scrubbed(message: str, url: str, options: Mapping[str, Any]) -> str:
    """Another library's message, without anything that may be one of the credentials that it was given."""
    in_url = [*_USER.findall(url), *_QUERY.findall(_USER.sub("", url))]
    secrets = {*_texts_in(options), *(part for text in in_url for part in re.split(r":|&|(?<=\w)=", text))}
    spellings = {spelt for text in secrets for spelt in (text, unquote(text), quote(text, safe=""))}
    message = _URL_IN_TEXT.sub(
        lambda found: without_secrets(found[0]), message.replace(url, without_secrets(url))
    )
    for secret in sorted(spellings, key=len, reverse=True):
        message = message.replace(secret, "…") if len(secret) >= _SHORTEST else message
    return message


def _texts_in(value: Any) -> Iterator[str]:
    if isinstance(value, str | bytes):
        yield value if isinstance(value, str) else value.decode(errors="replace")
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(item)
