#include "bridge/unit_router.hpp"

#include <fmt/core.h>

#include "modbus/body.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::bridge {

using polling::ForwardedReply;
using End = ForwardedReply::End;

UnitRouter::UnitRouter(const ModbusServerConfig& config, ModbusServers::Handlers handlers)
    : handlers_(std::move(handlers)),
      title_("Modbus server " + host_and_port(config.bind, config.port)),
      status_{.writable = config.writable, .units = config.units} {
  bus_.queue.set_listener([this](serial::ClientId client) { serve(client); });
}

void UnitRouter::reconfigure(const ModbusServerConfig& config) {
  const std::scoped_lock lock(mutex_);
  if (status_.writable == config.writable && status_.units == config.units) return;
  status_.writable = config.writable;
  status_.units = config.units;
  reconfigured_at_ = Clock::now();
}

void UnitRouter::count(End end) {
  static_assert(static_cast<size_t>(End::busy) + 1 == kRequestOutcomeNames.size());
  const std::scoped_lock lock(mutex_);
  ++status_.requests.at(static_cast<size_t>(end));
}

void UnitRouter::show_listener(const BridgeStatus& listener) {
  const std::scoped_lock lock(mutex_);
  std::tie(status_.address, status_.error, status_.clients) =
      std::tie(listener.address, listener.error, listener.clients);
}

ModbusServerStatus UnitRouter::status() const {
  const std::scoped_lock lock(mutex_);
  ModbusServerStatus status = status_;
  status.dropped_clients = bus_.monitor.status().dropped_clients;
  return status;
}

Expected<polling::ForwardedRequest, ForwardedReply> UnitRouter::route(const serial::ClientJob& job) const {
  std::unique_lock lock(mutex_);
  const auto unit = status_.units.find(modbus::unit_of(job.bytes));
  if (unit == status_.units.end()) {
    return failure(polling::refusal(job.bytes, modbus::kNoPath, R"(it leads to no module; add it to "units")"));
  }
  if (!status_.writable && !modbus::only_reads(job.bytes)) {
    return failure(
        polling::refusal(job.bytes, modbus::kIllegalFunction, R"(the server is read-only; "writable" decides that)"));
  }
  const std::string name = unit->second;
  const bool writable = status_.writable;
  lock.unlock();
  ModulePtr module = handlers_.find(name);
  if (!module) return failure(polling::no_answer(job.bytes, End::offline, name + " has not dialled in yet"));
  return polling::ForwardedRequest{.module = std::move(module),
                                   .body = job.bytes,
                                   .client = job.sender,
                                   .deadline = job.since + serial::kLongestWait,
                                   .may_write = writable};
}

void UnitRouter::serve(serial::ClientId client) {
  while (auto taken = bus_.queue.take(client, [](const serial::ClientJob& /*next*/) { return true; })) {
    auto request = route(*taken);
    if (!request) {
      answer(client, *taken, request.error());
      continue;
    }
    const auto job = std::make_shared<const serial::ClientJob>(std::move(*taken));
    const auto self = shared_from_this();
    request->still_wanted = [self, client, job] {
      return job->since >= self->reconfigured_at_.load() && self->bus_.queue.still_wants(client, *job);
    };
    request->done = [self, client, job](const ForwardedReply& reply) {
      self->answer(client, *job, reply);
      self->serve(client);
    };
    request->read_back = [self, module = request->module] { self->handlers_.written(module->spec.name); };
    return handlers_.forward(std::move(*request));
  }
}

void UnitRouter::answer(serial::ClientId client, const serial::ClientJob& job, const ForwardedReply& reply) {
  std::unique_lock lock(mutex_);
  ++status_.requests.at(static_cast<size_t>(reply.end));
  if (reply.end == End::answered && !modbus::only_reads(job.bytes) && !modbus::is_exception(reply.body)) {
    ++status_.writes;
  }
  // A module that is offline says so itself.
  const bool complains = (reply.end == End::refused || reply.end == End::silent) && complaints_.allows(Clock::now());
  const bool last = complaints_.is_used_up();
  lock.unlock();
  if (complains) {
    log::warning("{}: {} got exception {:02X} for function {} on unit {}: {}{}", title_, job.sender,
                 modbus::byte_at(reply.body, 2), modbus::function_of(job.bytes), modbus::unit_of(job.bytes),
                 reply.problem, last ? " (no more of these for a minute)" : "");
  }
  job.answer(reply.body);
  bus_.queue.finish(client);
}

}  // namespace io2mqtt::bridge
