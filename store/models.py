"""Reads and writes a model's file, local or remote."""

import os

from ..coresets.errors import CorestreamError, named_errors
from ..coresets.model.contents import ModelState
from ..coresets.model.storage import model_bytes, model_from_bytes
from ..readers.filesystem import check_file_system, exists, is_remote, read_file, write_file


class ModelFile:
    """The file in which `track` keeps a model.

    The file has no lock. So `save` refuses if another command has changed it since it was read.

    Attributes:
        content: The file's bytes as last read or written, or None if it does not exist yet.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.path.expanduser(path)
        if is_remote(self.path):
            check_file_system(self.path)
        elif os.path.isdir(self.path):
            raise CorestreamError(f"the model {self.path} is a folder; a model is one file")
        self.content = self._read()

    def _read(self) -> bytes | None:
        with named_errors(self.path):
            return read_file(self.path) if exists(self.path) else None

    def load(self) -> ModelState:
        if self.content is None:
            raise CorestreamError(f"there is no model {self.path}; `corestream track` makes one")
        return model_from_bytes(self.content, self.path)

    def save(self, model: ModelState) -> None:
        content = model_bytes(model)
        if self._read() != self.content:
            raise CorestreamError(f"another command changed {self.path} meanwhile; run this again")
        if content != self.content:
            write_file(*os.path.split(self.path), content)
            self.content = content


def load_model(path: str | os.PathLike[str] | None) -> ModelState | None:
    return None if path is None else ModelFile(path).load()
