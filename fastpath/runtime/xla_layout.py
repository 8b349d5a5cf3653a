"""The C structures of XLA's foreign function interface, read as arrays of 64-bit words.

They are laid out as in `xla/ffi/api/c_api.h`. XLA has changed a layout without raising the major
version. So the handlers run only with a version whose header was compared with this file, and only
after a `Probe` has seen that each structure has the size that is expected here.
"""

import ctypes
import sys
from typing import Any

# Major and minor. They were read in jaxlib 0.8.2, 0.10.2, 0.11.2 and 0.12.1.
KNOWN_VERSIONS = ((0, 2), (0, 3), (0, 4), (0, 5))
HAS_USUAL_WORDS = sys.byteorder == "little" and sys.maxsize > 2**32

# The words of XLA_FFI_CallFrame. The last two point to the lists of buffers.
EXTENSION, API, ARGUMENTS, RESULTS = 1, 2, 9, 14
# The words of XLA_FFI_Buffer.
DTYPE, DATA, RANK, DIMENSIONS = 2, 3, 4, 5
# The words of XLA_FFI_Metadata_Extension, of XLA_FFI_Metadata, and of XLA_FFI_Api.
EXTENSION_TYPE, METADATA = 1, 3
VERSION, TRAITS = 3, 4
API_VERSION, CREATE_ERROR = 4, 6
# An enumeration fills the low half of its word. These are the values that the handlers need.
LOW_HALF = 0xFFFF_FFFF
ASKS_FOR_METADATA, UINT32, FLOAT32, INVALID_ARGUMENT = 1, 8, 11, 3

# The first word of each structure is its `struct_size`, in bytes. XLA_FFI_Api grows at its end with
# most versions, so it need only reach the last word that is read.
SIZES = {
    "CallFrame": 168, "Args": 40, "Rets": 40, "Buffer": 48, "Api_Version": 24,
    "Metadata_Extension": 32, "Metadata": 36,
}  # fmt: skip
_LEAST_API_SIZE = 8 * (CREATE_ERROR + 1)
# The first words of the structures that lie within XLA_FFI_CallFrame, and within XLA_FFI_Api.
_ARGS_START, _RETS_START, _VERSION_START = 5, 10, 2


def _words(address: int) -> Any:
    return ctypes.cast(address, ctypes.POINTER(ctypes.c_int64))


class Probe:
    """A handler that only checks its calls. XLA must call it with one argument and one result.

    It follows a pointer only out of a structure whose size it has found to be right.
    """

    def __init__(self) -> None:
        self._described = self._executed = False
        self.handler = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(self._handle)

    @property
    def has_passed(self) -> bool:
        """Whether XLA has asked about the handler and has run it, both in the expected layout."""
        return self._described and self._executed

    def _handle(self, address: int) -> None:
        frame = _words(address)
        if frame[0] != SIZES["CallFrame"] or not self._knows(_words(frame[API])):
            return
        if frame[EXTENSION]:
            self._described = self._describe(frame)
        else:
            self._executed = self._has_usual_buffers(frame)

    @staticmethod
    def _knows(api: Any) -> bool:
        if api[0] < _LEAST_API_SIZE or api[_VERSION_START] != SIZES["Api_Version"]:
            return False
        return (api[API_VERSION] & LOW_HALF, api[API_VERSION] >> 32) in KNOWN_VERSIONS

    @staticmethod
    def _describe(frame: Any) -> bool:
        """Answer XLA's question about the handler. Without an answer, XLA does not register it."""
        extension = _words(frame[EXTENSION])
        if extension[0] != SIZES["Metadata_Extension"]:
            return False
        if extension[EXTENSION_TYPE] & LOW_HALF != ASKS_FOR_METADATA:
            return False
        metadata = _words(extension[METADATA])
        if metadata[0] != SIZES["Metadata"]:
            return False
        metadata[VERSION], metadata[TRAITS] = _words(frame[API])[API_VERSION], 0
        return True

    @staticmethod
    def _has_usual_buffers(frame: Any) -> bool:
        if frame[_ARGS_START] != SIZES["Args"] or frame[_RETS_START] != SIZES["Rets"]:
            return False
        buffers = (_words(_words(frame[word])[0]) for word in (ARGUMENTS, RESULTS))
        return all(buffer[0] == SIZES["Buffer"] for buffer in buffers)
