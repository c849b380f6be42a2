"""A second reader, written from docs/format.md without any of taktlog's code."""

import functools
import io
import itertools
import json
import re
import struct
import zlib

import zstandard

NAMES = "BOOL SINT INT DINT LINT USINT UINT UDINT ULINT BYTE WORD DWORD LWORD REAL LREAL"
CODES = dict(zip(NAMES.split(), "?bhiqBHIQBHIQfd", strict=True))


def wrap(number):
    return (number + 2**63) % 2**64 - 2**63


def from_bits(number, code):
    return struct.unpack_from("<" + code, struct.pack("<q", number))[0]


def rounded(number, code):
    return struct.unpack(code, struct.pack(code, number if code in "fd" else round(number)))[0]


class Stream(io.BytesIO):
    def unpack(self, form):
        return struct.unpack("<" + form, self.read(struct.calcsize("<" + form)))

    def checked(self, size, checksum):
        data = self.read(size)
        assert zlib.crc32(data) == checksum
        return Stream(data)

    def varint(self):
        (byte,) = self.read(1)
        return byte if byte < 128 else byte - 128 + 128 * self.varint()

    def signed(self):
        number = self.varint()
        return -(number + 1) // 2 if number % 2 else number // 2

    def squeezed(self, size):
        data = self.read(self.varint())
        return data if len(data) == size else zstandard.decompress(data)

    def integers(self, count):
        packed, width = self.read(2)
        order, noise = divmod(packed, 16)
        values = [self.signed() for _ in range(order)]
        base, step, rest = self.signed(), self.varint(), count - order
        lanes = [(size, self.read(size * rest)) for size in (4, 2, 1) if noise & size]
        lanes += [(1, self.squeezed(rest)) for _ in range(noise, width)]
        for at in range(rest):
            number = b"".join(lane[at * size : (at + 1) * size] for size, lane in lanes)
            values.append(base + step * int.from_bytes(number, "little"))
        for start in reversed(range(order)):
            values[start:] = itertools.accumulate(values[start:])
        return list(map(wrap, values))

    def numbers(self, count, code):
        (kind,) = self.read(1)
        if kind < 2:
            return [from_bits(number, "f" if kind else code) for number in self.integers(count)]
        if kind == 3:
            entries = self.numbers(self.varint(), code)
            return [entries[place] for place in self.integers(count)]
        decimals, exceptions, bits = self.varint(), self.varint(), {}
        if exceptions:
            bits = dict(zip(self.integers(exceptions), self.integers(exceptions), strict=True))
        return [
            from_bits(bits[at], code) if at in bits else rounded(float(n) / 10.0**decimals, code)
            for at, n in enumerate(self.integers(count))
        ]

    def texts(self, count):
        lengths = self.integers(self.varint())
        data = Stream(self.squeezed(sum(lengths)))
        entries = [data.read(length).decode() for length in lengths]
        return [entries[place] for place in self.integers(count)]

    def polyline(self, code):
        count, exponent = self.varint(), self.signed()
        knots = list(zip(self.integers(count), self.integers(count), strict=True))
        levels = [
            low + (high - low) * ((at - start) / (end - start))
            for (start, low), (end, high) in itertools.pairwise(knots)
            for at in range(start, end)
        ]
        return [rounded(level * 2.0**exponent, code) for level in [*levels, knots[-1][1]]]

    def column(self, records, code, flags):
        absent = self.integers(records) if flags & 1 else [0] * records
        if flags & 2:
            present = iter(self.polyline(code))
        else:
            count = absent.count(0)
            present = iter(self.numbers(count, code) if code else self.texts(count))
        return [None if gone else next(present) for gone in absent]


def parse_type(text):
    last, base = re.fullmatch(r"(?:ARRAY\[0\.\.(\d+)\] OF )?([A-Z]+)(?:\[\d+\])?", text).groups()
    return CODES.get(base), last and int(last) + 1


def read_columns(block, directory, records, types):
    types = [("q", None)] * 3 + types
    width = sum(elements or 1 for _, elements in types)
    table = Stream(directory.squeezed(16 * width * -(-records // 2048) + 9 * width)[-9 * width :])
    places = zip(table.unpack(f"{width}I"), table.unpack(f"{width}I"), table.read(), strict=True)
    variables = []
    for code, elements in types:
        parts = itertools.islice(places, elements or 1)
        columns = [block.checked(size, crc).column(records, code, f) for size, crc, f in parts]
        arrays = [None if None in row else list(row) for row in zip(*columns, strict=True)]
        variables.append(arrays if elements else columns[0])
    return zip(*variables, strict=True)


def read_rows(directory, records, types):
    rooms = iter([directory.varint() for _ in range(directory.varint())])
    forms = [(code or f"H{next(rooms)}s") * (elements or 1) + "?" for code, elements in types]
    rows = Stream(directory.squeezed(records * struct.calcsize("<qqq" + "".join(forms))))
    for _ in range(records):
        row = list(rows.unpack("qqq"))
        for form, (code, elements) in zip(forms, types, strict=True):
            *parts, present = rows.unpack(form)
            if not code:
                parts = [data[:n].decode() for n, data in zip(parts[::2], parts[1::2], strict=True)]
            row.append(None if not present else parts if elements else parts[0])
        yield row


def read_series(folder):
    """Each record as a dict."""
    for path in sorted(folder.glob("0*")):
        file, blocks = Stream(path.read_bytes()), None
        if path.suffix == ".seg":
            blocks = struct.unpack_from("<4sHI", file.getvalue()[-58:])[2]
        for header in itertools.islice(iter(functools.partial(file.read, 92), b""), blocks):
            assert zlib.crc32(header[:88]) == int.from_bytes(header[88:], "little")
            flags, size, records = struct.unpack_from("<6xH16xII", header)
            parts, block = struct.unpack_from("<4I", header, 72), Stream(file.read(size - 92))
            text, directory = block.checked(*parts[:2]), block.checked(*parts[2:])
            schema = json.loads(text.squeezed(text.varint()))
            arguments = directory, records, list(map(parse_type, schema["types"]))
            for row in read_rows(*arguments) if flags & 1 else read_columns(block, *arguments):
                yield dict(zip(["index", "time_ns", "cycle", *schema["names"]], row, strict=True))
