"""The warnings given while a report is made. Its readers should see them too."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class Cautions:
    def __init__(self) -> None:
        self.texts: list[str] = []

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Note the warnings given within, whatever the user's filters. Then give each, once."""
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                yield
        finally:
            for warning in caught:
                text = str(warning.message)
                if text in self.texts:
                    continue
                # Other kinds, such as deprecations, are about code and not about the results.
                if warning.category is UserWarning:
                    self.texts.append(text)
                warnings.warn_explicit(text, warning.category, warning.filename, warning.lineno)
