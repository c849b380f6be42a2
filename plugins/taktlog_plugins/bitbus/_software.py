"""A node's software: its Intel HEX file, read and checked."""

import io

import intelhex

import taktlog
from taktlog_plugins.bitbus._cell import Cell
from taktlog_plugins.bitbus._messages import DESCRIPTOR_BYTES, MEMORY_BYTES, Descriptor
from taktlog_plugins.bitbus._records import NodeRecord

_MAX_FILE_BYTES = 2_000_000  # 64 KiB in records of one byte, in UTF-16
_END_RECORD = "01"
Segments = dict[int, bytes]


def read_software(cell: Cell, node: NodeRecord) -> Segments:
    """The stretches of a node's download file, by address. Raises InputError."""
    if node.download is None:
        return {}
    path = cell.path.parent / node.download.replace("\\", "/")
    position = list(cell.nodes).index(node.name)
    try:
        found = path.is_file()
    except OSError:
        found = False
    if not found:
        place = cell.where("node", position, "download")
        raise taktlog.InputError(f"{place}: there is no file {path}; check the path")
    image = _parse(taktlog.read_text(path, _MAX_FILE_BYTES), str(path))
    if node.first_itd is not None and node.first_itd in image.addresses():
        head = image.tobinstr(start=node.first_itd, size=DESCRIPTOR_BYTES)
        if Descriptor.parse(head) is None:
            raise taktlog.InputError(
                f"{cell.where('node', position, 'first_itd')}: {path} has no task descriptor at "
                f"{node.first_itd:#06x} (one begins AA 55); correct first_itd"
            )
    return {start: image.tobinstr(start, end - 1) for start, end in image.segments()}


def _parse(text: str, name: str) -> intelhex.IntelHex:
    # DOS tools end a file with Ctrl-Z.
    lines = [line.strip() for line in text.partition("\x1a")[0].split("\n")]
    records = [(number, line) for number, line in enumerate(lines, 1) if line]
    try:
        ascii_text = "\n".join(lines).encode("ascii", "replace").decode()
        image = intelhex.IntelHex(io.StringIO(ascii_text))
    except intelhex.IntelHexError as error:
        raise taktlog.InputError(
            f"{name}:{getattr(error, 'line', 1)}: not valid Intel HEX ({error}); build it again"
        ) from None
    ends = [at for at, (_, line) in enumerate(records) if line[7:9] == _END_RECORD]
    if not ends:
        raise taktlog.InputError(
            f"{name}:{records[-1][0] if records else 1}: the end record (:00000001FF) is missing, "
            "so the file may be cut off; build it again"
        )
    if after := [number for number, line in records[ends[0] + 1 :] if line.startswith(":")]:
        raise taktlog.InputError(
            f"{name}:{after[0]}: a record follows the end record; merge the files with a HEX tool"
        )
    if not len(image):
        raise taktlog.InputError(f"{name}: it holds no data; build it again")
    if image.maxaddr() >= MEMORY_BYTES:
        raise taktlog.InputError(
            f"{name}: it reaches {image.maxaddr():#x}, but a node's memory ends at 0xffff; "
            "is it built for this node?"
        )
    return image
