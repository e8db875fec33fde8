"""Keeping the credentials in a URI out of what is printed or saved."""

import re

_SECRET = r"[\w.-]*(?:password|passwd|pwd|secret|token|access_key)[\w.-]*=[^&\s]*"
_PATTERNS = {
    r"://[^/?:@\s]*:[^@\s]*@(?:[^/?\s]*@)?": "://",  # a secret may hold an unescaped / or @
    r"(https?://)[^/?@\s]+@": r"\1",
    rf"(?<=[?&]){_SECRET}&": "",
    rf"[?&]{_SECRET}": "",
}


def without_credentials(text: str) -> str:
    """`text` is a URI, or a message that may quote some."""
    for pattern, replacement in _PATTERNS.items():
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE)
    return text
