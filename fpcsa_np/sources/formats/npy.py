"""Reads NumPy's .npy and .npz files. Nothing is ever unpickled."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from tokenize import TokenError
from typing import IO, Any

import numpy as np
import numpy.typing as npt
import pyarrow as pa
from numpy.lib import format as npy

from fpcsa_np.base.reading import ReadOptions
from fpcsa_np.casting.from_python import from_numpy
from fpcsa_np.sources.io.streams import Input
from fpcsa_np.sources.table import BATCH_ROWS, DEFAULT_COLUMN, Batches, Request, Table


class NpyTable(Table):
    """A vector (one column, "key"), a matrix (columns "0", "1", ...) or a structured array."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self._source = source
        array = self._mapped()
        if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
            raise ValueError(f"{source.name} has the shape {array.shape}, which is not a table's")
        fields = [(name, from_numpy(values).type) for name, values in _columns(array[:0]).items()]
        super().__init__(
            source.name, pa.schema(fields), options, rows=len(array), paths=source.paths
        )

    def _parts(self, request: Request) -> Iterator[Batches]:
        return (self._batch(n, request.columns) for n in range(0, self.rows or 0, BATCH_ROWS))

    def _batch(self, start: int, columns: list[str]) -> Batches:
        # A new mapping for each batch lets go of the pages already read.
        part = _columns(self._mapped()[start : start + BATCH_ROWS])
        yield pa.RecordBatch.from_arrays([from_numpy(part[name]) for name in columns], columns)

    def _mapped(self) -> npt.NDArray[Any]:
        """Memory-map the file."""
        with _numpy_errors(self._source.name):
            return np.asarray(np.load(self._source.plain_file(), "r", allow_pickle=False))


class NpzTable(Table):
    """An .npz file of vectors of one length, each a column under its own name."""

    def __init__(self, source: Input, options: ReadOptions) -> None:
        self._source = source
        shapes, fields = {}, []
        with _numpy_errors(source.name), zipfile.ZipFile(source.plain_file()) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy")
                with archive.open(member) as content:
                    shapes[name], dtype = _header(content)
                fields.append((name, from_numpy(np.empty(0, dtype)).type))
        if len(set(shapes.values())) != 1 or any(len(shape) != 1 for shape in shapes.values()):
            raise ValueError(f"{source.name} must hold vectors of one length, but holds {shapes}")
        super().__init__(
            source.name,
            pa.schema(fields),
            options,
            rows=max(shapes.values())[0],
            paths=source.paths,
        )

    def _parts(self, request: Request) -> Iterator[Batches]:
        rows, columns = self.rows or 0, request.columns
        with _numpy_errors(self.name), ExitStack() as stack:
            archive = stack.enter_context(zipfile.ZipFile(self._source.plain_file()))
            members = [stack.enter_context(archive.open(f"{name}.npy")) for name in columns]
            dtypes = [_header(member)[1] for member in members]
            for start in range(0, rows, BATCH_ROWS):
                count = min(BATCH_ROWS, rows - start)
                arrays = [
                    from_numpy(np.frombuffer(member.read(count * dtype.itemsize), dtype, count))
                    for member, dtype in zip(members, dtypes, strict=True)
                ]
                yield [pa.RecordBatch.from_arrays(arrays, columns)]


def _columns(array: npt.NDArray[Any]) -> dict[str, npt.NDArray[Any]]:
    """Split an array into views of its columns, by name."""
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    if array.ndim == 1:
        return {DEFAULT_COLUMN: array}
    return {str(index): array[:, index] for index in range(array.shape[1])}


def _header(content: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Read an .npy header, and return the shape and the dtype. Refuse Python objects."""
    first_version = npy.read_magic(content) == (1, 0)
    read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = read(content)
    if dtype.hasobject:
        raise ValueError("it holds Python objects")
    return shape, dtype


@contextmanager
def _numpy_errors(name: str) -> Iterator[None]:
    """Turn the errors of a damaged or pickled file into a ValueError that names it."""
    try:
        yield
    except (ValueError, EOFError, TokenError, zipfile.BadZipFile, zlib.error) as error:
        if "Python objects" in str(error):
            raise ValueError(
                f"{name} holds pickled Python objects, which are never loaded because they can "
                "run code; save the array with a numeric or string dtype"
            ) from error
        raise ValueError(f"{name} cannot be read: {error}") from error
