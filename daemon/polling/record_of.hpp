#pragma once

#include "polling/point_writer.hpp"

namespace io2mqtt::polling {

/// The record of one relay, for as long as the module is the same one.
class RecordOf {
 public:
  RecordOf(ModulePoller& poller, const PointWriter& writer, size_t relay)
      : poller_(poller), writer_(writer), name_(writer.point_at(relay).name) {}

  RelayRecord get() const { return poller_.relay_record(name_); }

  template <class Edit>
  void change(Edit edit) const {
    if (!writer_.is_same_module()) return;
    RelayRecord record = get();
    edit(record);
    poller_.set_relay_record(name_, record);
  }

 private:
  ModulePoller& poller_;
  const PointWriter& writer_;
  const std::string& name_;
};

}  // namespace io2mqtt::polling
