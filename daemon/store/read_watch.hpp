#pragma once

// SQLite reports a read that fails with EIO as a corrupt file, and its checks report it as text. Only the file system
// layer below it sees the difference between a bad disk and a bad file.
namespace io2mqtt::store {

/// The name of an SQLite file system that notes each failed read, and otherwise is the usual one.
const char* watched_file_system(bool takes_locks);

/// The errno of a read that has failed on this thread since the last call, or 0.
int take_read_error();

}  // namespace io2mqtt::store
