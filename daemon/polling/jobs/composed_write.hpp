#pragma once

#include "polling/jobs/point_writer.hpp"

namespace io2mqtt::polling {

/// The request for one point, or for points of one write group. Whatever else it covers is read afresh, and written
/// back as it is.
Expected<Write, Setback> compose_write(PointWriter& writer, std::vector<Change> changes);

/// The request that starts the relay's timer in the device, for as long as the change lasts.
Write compose_pulse(const Point& relay, Change change);

}  // namespace io2mqtt::polling
