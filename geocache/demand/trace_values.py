"""The values in a trace's columns. Each reader refuses the rows that it cannot read."""

import numpy as np
import pyarrow
from pyarrow import compute, types

from geocache.arrays import Floats, Ints
from geocache.compiling import kernel
from geocache.demand.trace_columns import time_candidates
from geocache.demand.trace_files import TraceTable
from geocache.demand.trace_numbering import numbered
from geocache.errors import InputError, shorten
from geocache.inputs.cells import bytes_per_unit, words_of
from geocache.inputs.grouped import read_cells
from geocache.inputs.times import TimeReader, as_stored, to_numbers
from geocache.scenario.tables import Demand

_NO_SIZE = ("", "-", "NA", "N/A", "NULL", "null", "-1")
_OTHER_UNITS = {"sectors", "blocks", "pages", "packets", "chunks"}
_MAYBE_GROUPED = r"^[1-9]\d{0,2}(,\d\d)*([^\deE]\d{3})+([.,]\d*)?$"
_NOTABLE_SHARE = 0.05


def read_names(table: TraceTable, role: str) -> tuple[Ints, pyarrow.Array]:
    """Each row's index into the column's distinct values, which are in order of appearance.

    Rows without a value are refused.
    """
    values = table.values[role]
    if types.is_integer(values.type) and not values.null_count:
        codes, numbers = numbered(values.to_numpy())
        return codes, pyarrow.array(numbers)
    coded = compute.dictionary_encode(values).combine_chunks()
    names, codes = coded.dictionary, coded.indices.fill_null(-1).to_numpy()
    blank = names.is_null(nan_is_null=True)
    if names.type == pyarrow.string():
        blank = compute.equal(names, "").fill_null(True)
    table.refuse(np.append(blank.to_numpy(zero_copy_only=False), True)[codes], role, "is missing")
    if types.is_dictionary(values.type):  # the file's own may have any order, and unused values
        codes, firsts = numbered(codes)
        names = names.take(pyarrow.array(firsts, mask=firsts < 0))
    return codes, names


def _plain(table: TraceTable, role: str) -> pyarrow.ChunkedArray:
    """The column as text, numbers or times."""
    values = table.values[role]
    if types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    kinds = (types.is_integer, types.is_floating, types.is_decimal, types.is_temporal)
    if any(is_kind(values.type) for is_kind in kinds):
        return values
    try:
        return values.cast(pyarrow.string())
    except pyarrow.ArrowException:
        raise InputError(
            f"{table.path}: the {role} column holds neither numbers nor text. Name the right one "
            f"in demand.columns.{role}, or set that to false."
        ) from None


def read_times(
    table: TraceTable, demand: Demand, remarks: dict[str, str], notes: list[str]
) -> Floats | None:
    if "time" not in table.values:
        found = time_candidates(table.sheet, list(table.found.places.values()))
        choices = " or ".join(map(table.sheet.title, found[:5]))
        hint = f" By its values, {choices} could be one." if found else ""
        notes.append(
            f"{table.path} has no time column, so requests are {demand.time_scale:g} s apart. "
            f"If it has one, name it in demand.columns.{hint}"
        )
        return None
    reader = TimeReader(table.at, "demand", demand.date_order, demand.time_scale)
    if "date" in table.values:
        days = reader.read_days(_plain(table, "date"))
        table.refuse(np.isnan(days), "date", "is not a date")
        times = reader.read_within(days, _plain(table, "time"), table.name("time"))
    else:
        times = reader.read(_plain(table, "time"), table.name("time"))
    problem = f"cannot be read as the other rows' {times.form}"
    if (unread := np.isnan(times.seconds)).all():
        problem = "is neither a number nor a date such as 2024-05-17 08:30:00"
    table.refuse(unread, "time", problem)
    remarks["time"] = f", as {times.form}"
    if times.doubt:
        placed = times.doubt.startswith(str(table.path))
        notes.append(times.doubt if placed else f"{table.path}: {times.doubt}")
    return times.seconds


def read_sizes(
    table: TraceTable, named: bool, remarks: dict[str, str], notes: list[str]
) -> Floats | None:
    """Each request's bytes, or 0 if unknown. Only a column that was named can make a row bad."""
    name = table.name("size")
    unit = bytes_per_unit(name)
    try:
        sizes = _size_numbers(table, unit == 1, notes)
    except InputError as error:
        if named:
            raise
        remarks["size"] = " cannot be used"
        notes.append(str(error))
        return None
    if other := _OTHER_UNITS.intersection(words_of(name)):
        notes.append(
            f"{table.path}: the sizes are in {min(other)}, but each counts as one byte. "
            "Name their column in demand.columns.size, and give stations.capacity as a bare "
            f"number of {min(other)}."
        )
    if "status" in table.values:  # Squid counts the headers of a response that has no body
        unchanged = compute.ends_with(table.values["status"].cast(pyarrow.string()), "304")
        if (headers := unchanged.fill_null(False).to_numpy() & (sizes > 0)).any():
            sizes = np.where(headers, 0.0, sizes)
            remarks["status"] = ", to pass over the sizes of responses with status 304"
    if named:
        table.refuse(~(sizes >= 0), "size", "is not a number of bytes")
    elif (bad := ~(sizes >= 0) & table.sound).any():
        where = f"{table.sheet.place_name} {table.lines[bad.argmax()]}"
        remarks["size"] = (
            f" cannot be used, as {where} has {shorten(table.cell('size', int(bad.argmax())))}"
        )
        return None
    remarks["size"] = f", in units of {unit:,.13g} bytes" * (unit != 1)
    return sizes if unit == 1 else sizes * float(unit)


def _size_numbers(table: TraceTable, whole: bool, notes: list[str]) -> Floats:
    values = _plain(table, "size")
    if types.is_temporal(values.type):
        values = values.cast(pyarrow.string())
    elif values.type == pyarrow.string():
        unknown = compute.is_in(values, pyarrow.array(_NO_SIZE))
        values = compute.if_else(unknown, None, values)
        plain = compute.all(compute.ascii_is_decimal(values)).as_py()
        if not plain and compute.any(compute.match_substring_regex(values, _MAYBE_GROUPED)).as_py():
            coded = compute.dictionary_encode(values).combine_chunks()
            codes = coded.indices.fill_null(-1).to_numpy()
            numbers = read_cells(
                table.sheet,
                coded.dictionary.to_pylist(),
                lambda code: f"{table.at(int((codes == code).argmax()))}: the size",
                whole,
                notes,
            )
            return np.array([*numbers, 0], float)[codes]
    sizes = as_stored(values)
    return np.where(values.is_null().to_numpy(), 0.0, sizes) if values.null_count else sizes


def item_sizes(
    table: TraceTable, sizes: Floats, files: Ints, remarks: dict[str, str], notes: list[str]
) -> Floats | None:
    """The largest for each item, since logs also record partial and empty responses."""
    extremes = np.tile([np.inf, 0.0], (files.max() + 1, 1))
    _widen(extremes, files, sizes)
    smallest, largest = extremes.T
    if not largest.any():
        remarks["size"] = " cannot be used, as none is above 0"
        return None
    unknown = largest == 0
    median = float(np.quantile(largest[~unknown], 0.5, method="higher"))
    assumed = f"the median of {median:,.13g} bytes is assumed"
    if unknown.any() and (share := unknown[files].mean()) >= _NOTABLE_SHARE:
        notes.append(
            f"{table.path}: {share:.0%} of the requests are for items that never have a size, as "
            f"with status 304. Where sizes are used, {assumed} for them."
        )
    changing = np.count_nonzero(smallest < largest)
    counts = {
        "the largest is kept for items whose size changes": changing,
        f"{assumed} for items with no size": np.count_nonzero(unknown),
    }
    remarks["size"] += "".join(
        f", where {what} ({count:,} of {len(largest):,})" for what, count in counts.items() if count
    ).replace("), where", "), and")
    return np.where(unknown, median, largest)


@kernel
def _widen(extremes: Floats, files: Ints, sizes: np.ndarray) -> None:
    """Make each item's smallest and largest size cover those of its requests."""
    for request in range(len(files)):
        file, size = np.uint32(files[request]), float(sizes[request])
        if size < extremes[file, 0]:
            extremes[file, 0] = size
        if size > extremes[file, 1]:
            extremes[file, 1] = size


def read_degrees(table: TraceTable) -> Floats:
    degrees = np.c_[to_numbers(_plain(table, "lon")), to_numbers(_plain(table, "lat"))].astype(
        float
    )
    for column, (role, most) in enumerate((("lon", 360), ("lat", 90))):
        table.refuse(~(np.abs(degrees[:, column]) <= most), role, "is not in degrees")
    return degrees
