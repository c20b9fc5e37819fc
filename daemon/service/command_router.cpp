#include "service/command_router.hpp"

#include "device/commands/command_check.hpp"
#include "device/values/payload.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace io2mqtt::service {

void CommandRouter::route(IncomingCommand request) {
  const TimePoint now = Clock::now();
  auto command = parse_command(request.payload, request.point);
  const std::string id = command ? command->id : command.error().id;
  const ModulePtr module = fleet_.find(request.module);
  if (!module) {
    return request.reply({Outcome::unknown_module, fmt::format("no module is named {}", quote(request.module)), id});
  }
  const auto refuse = [&](const Result& result) {
    record(*module, result);
    request.reply(result);
  };
  if (request.retained) {
    return refuse({Outcome::retained,
                   "a retained command would run again at every connect, so it is not run at all; publish it without "
                   "the retain flag, and clear the topic with an empty retained message",
                   id});
  }
  if (!command) return refuse(command.error());

  Repeats::Reply reply = request.reply;
  std::function<void()> write_receipt;
  if (!id.empty()) {
    const auto key = Repeats::key_of(request.module, *command);
    if (receipts_.is_from_last_run(key, now)) {
      return refuse({Outcome::outcome_unknown,
                     "this command was begun before the gateway restarted; it is not repeated, so look at the state",
                     id});
    }
    if (!repeats_.begin(key, reply, now)) return;
    reply = [this, key](const Result& result) { repeats_.finish(key, result); };
    write_receipt = [this, key] { receipts_.write(key, Instant::now()); };
  }
  auto done = [this, module, id, reply = std::move(reply)](Result result) {
    result.id = id;
    record(*module, result);
    reply(result);
  };
  // The link checks a command, against the module that is there by then. While none is, a mistake still gets its name.
  if (const auto status = module->snapshot().status; status->layout && status->availability != Availability::online) {
    if (auto actions = check_writes(command->writes, *status->layout); !actions)
      return done(std::move(actions.error()));
  }
  links_.submit(
      {module, std::move(command->writes), now + kLongestCommandWait, std::move(done), std::move(write_receipt)});
}

void CommandRouter::record(Module& module, const Result& result) {
  ++module.stats.commands.at(static_cast<size_t>(result.outcome));
  const std::string payload = result_json(result);
  const bool in_doubt = result.outcome == Outcome::outcome_unknown || result.outcome == Outcome::not_confirmed;
  if (in_doubt) {
    log::warning("{}: {}", module.spec.name, result.message);
  } else {
    log::debug("{}: result {}", module.spec.name, payload);
  }
  fleet_.note(module.spec.name, Fleet::Log::results,
              fmt::format(R"({{"ts":"{}",{})", rfc3339(Instant::now().wall), std::string_view(payload).substr(1)));
}

}  // namespace io2mqtt::service
