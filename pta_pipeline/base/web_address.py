"""Addresses of the servers that a user sets up."""

from urllib.parse import urlsplit


def is_web_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        has_host = bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
    # A password with a bare / ? or # would be taken for the host, and be shown in messages.
    is_whole = "@" not in parts.path + parts.query + parts.fragment
    is_plain = url.isascii() and url.isprintable() and " " not in url
    return parts.scheme in ("http", "https") and has_host and is_whole and is_plain


def server_name(url: str) -> str:
    """What may be shown of a URL: its password, path and query can each hold a secret."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}"


def without_login(url: str) -> str:
    """What tells one service from another: the host and the path."""
    return server_name(url) + urlsplit(url).path.rstrip("/")
