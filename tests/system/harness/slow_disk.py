"""A disk that is slow to sync, as a worn SD card is."""
import subprocess

_SOURCE = """
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int sync_slowly(long call, int file) {
  unsigned microseconds = 0;
  FILE* setting = fopen(getenv("SLOW_DISK_SETTING"), "re");
  if (setting) {
    if (fscanf(setting, "%u", &microseconds) == 1) usleep(microseconds);
    fclose(setting);
  }
  return syscall(call, file);
}

int fsync(int file) { return sync_slowly(SYS_fsync, file); }
int fdatasync(int file) { return sync_slowly(SYS_fdatasync, file); }
"""


class SlowDisk:
    """Give `env` to a Gateway. It preloads a library, which a sanitizer does not allow: mark the test `unsanitized`."""

    def __init__(self, folder):
        folder.mkdir()
        library = folder / "slow_disk.so"
        subprocess.run(["gcc", "-shared", "-fPIC", "-o", library, "-xc", "-"], input=_SOURCE, text=True, check=True)
        self._setting = folder / "microseconds"
        self.env = {"LD_PRELOAD": str(library), "SLOW_DISK_SETTING": str(self._setting)}

    def set_sync_time(self, seconds):
        """Each sync that begins from now on takes this much longer."""
        draft = self._setting.with_suffix(".new")
        draft.write_text(str(round(seconds * 1e6)))
        draft.replace(self._setting)
