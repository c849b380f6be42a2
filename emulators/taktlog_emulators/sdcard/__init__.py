"""An emulated SD card under the real storage code: the storage `sdcard`, and `Card` for tests."""

from taktlog_emulators.sdcard._card import Card, PowerCut

__all__ = ["Card", "PowerCut"]
